import type { JobRunner } from '@drover/core';
import { parseDocument } from '@drover/core/toolkit';
import { z } from 'zod';
import { documentsOf, groupVariablesOf, variablesOf } from './documents.js';
import type { Hook } from './hook.js';
import { launching } from './launch.js';
import { type HookOptions, hookShape, playbookText } from './options.js';

/** Options of {@link jobHook}. */
export interface JobHookOptions extends HookOptions {
  /** The `jobs` of a provider, such as KubeVirt's. */
  runner: JobRunner;
  /** Default `quay.io/kubev2v/hook-runner`. */
  image?: string | undefined;
  /** Default: the namespace's. */
  serviceAccount?: string | undefined;
  /** Default: the provider's. */
  namespace?: string | undefined;
  /** The content, for the image's `ansible-runner`. Without one, the image's own command runs. */
  playbook?: string | undefined;
}

const word = z.string().regex(/^\S+$/, 'must be a name without blanks').optional();
const schema = z
  .strictObject({
    ...hookShape,
    runner: z.custom<JobRunner>(
      (value) => typeof value === 'object' && value !== null && 'prepare' in value,
      'must be the "jobs" of a provider that can run them, such as kubevirt',
    ),
    image: word,
    serviceAccount: word,
    namespace: word,
    playbook: playbookText.optional(),
  })
  .refine(({ image, playbook }) => image ?? playbook, 'give a playbook, or an image that needs none');

// Images that were built for Forklift rely on these.
const defaultImage = 'quay.io/kubev2v/hook-runner';
const folder = '/tmp/hook';
const runPlaybook = [
  '/bin/entrypoint',
  'ansible-runner',
  'run',
  '/tmp/runner',
  '-p',
  `${folder}/playbook.yml`,
];

/**
 * A hook that runs a container on a platform, with `plan.yml`, `workload.yml` and any `playbook.yml` in `/tmp/hook`.
 *
 * @throws `INVALID_INPUT`
 */
export function jobHook(options: JobHookOptions): Hook {
  const parsed = parseDocument(schema, options, 'job hook');
  const { name = 'job', deadlineMs, runner, image = defaultImage, playbook } = parsed;
  const place = { namespace: parsed.namespace, serviceAccount: parsed.serviceAccount };
  return {
    name,
    deadlineMs,
    secrets: () => runner.secrets?.() ?? [],
    deleteResource: (resource, context) => runner.deleteResource(resource, context),
    check: (call) => runner.check(place, call),
    async run(call) {
      const request = {
        ...place,
        name: `${call.vm.name}-${call.step}`,
        image,
        command: playbook === undefined ? undefined : runPlaybook,
        env: variablesOf(call, folder),
        folder,
        files: {
          ...documentsOf(call),
          ...(playbook && { ...groupVariablesOf(call), 'playbook.yml': playbook }),
        },
        deadlineMs,
      };
      const job = await launching(() => runner.prepare(request, call));
      await job.run();
    },
  };
}
