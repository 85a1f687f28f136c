import { DroverError, type JobRequest } from '@drover/core';
import { formatBytes } from '@drover/core/toolkit';

export const containerName = 'hook';

const configMapBytes = 2 ** 20;
/** Forklift's. A namespace with a quota refuses a pod that names none. */
const resources = { requests: { cpu: '100m', memory: '150Mi' }, limits: { cpu: '1', memory: '1Gi' } };

/** Kubernetes expands `$(NAME)` in commands and variables, and reads `$$` as `$`. */
const literal = (text: string): string => text.replaceAll('$', () => '$$');
/** A key may hold no slash. */
const keyOf = (path: string): string =>
  path.replace(/[^a-zA-Z0-9.-]/g, (character) => `_${character.charCodeAt(0).toString(16)}_`);

export function configMapOf({ files }: JobRequest): object {
  const data = Object.fromEntries(Object.entries(files).map(([path, content]) => [keyOf(path), content]));
  const bytes = Buffer.byteLength(Object.entries(data).flat().join(''));
  if (bytes > configMapBytes)
    throw new DroverError(
      'INVALID_INPUT',
      `The Job's files take ${formatBytes(bytes)}, and a ConfigMap holds 1 MiB. Shorten the playbook, or split the plan.`,
    );
  return { data };
}

export function jobOf(request: JobRequest, configMap: string): object {
  const activeDeadlineSeconds = request.deadlineMs && Math.ceil(request.deadlineMs / 1000);
  const container = {
    name: containerName,
    image: request.image,
    command: request.command?.map(literal),
    env: Object.entries(request.env).map(([name, value]) => ({ name, value: literal(value) })),
    resources,
    volumeMounts: [{ name: 'files', mountPath: request.folder }],
  };
  const items = Object.keys(request.files).map((path) => ({ key: keyOf(path), path }));
  return {
    spec: {
      // Forklift allows a second pod. What has half run may not be safe to repeat.
      backoffLimit: 0,
      activeDeadlineSeconds,
      template: {
        spec: {
          restartPolicy: 'Never',
          serviceAccountName: request.serviceAccount,
          containers: [container],
          volumes: [{ name: 'files', configMap: { name: configMap, items } }],
        },
      },
    },
  };
}
