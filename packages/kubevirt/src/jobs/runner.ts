import type { CallOptions, Concern, JobPlace, JobRunner } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { dnsLabel, Findings } from '@drover/core/toolkit';
import type { Cluster } from '../api/cluster.js';
import { checkPermissions, may, mayOwn } from '../api/permissions.js';
import { createOwned, deleteResource } from '../resources.js';
import { followJob } from './follow.js';
import { configMapOf, jobOf } from './manifests.js';

/** A Job's name becomes a label of 63 characters at most, and ours end in 11 of their own. */
const prefixLength = 52;

async function check(cluster: Cluster, place: JobPlace, { signal }: CallOptions): Promise<Concern[]> {
  const { namespace = cluster.namespace, serviceAccount } = place;
  const findings = new Findings();
  const needs = {
    'run a Job': mayOwn('job', 'config-map'),
    'follow a Job': [
      ...may('pod', 'list'),
      ...may('event', 'list'),
      { group: '', resource: 'pods/log', verb: 'get' },
    ],
  };
  const lookFor = (kind: 'namespace' | 'service-account', name: string): Promise<unknown> =>
    findings.attempt(unlessRefused(cluster.get(kind, name, { namespace, signal }), 403));
  await findings.attempt(
    checkPermissions({ session: cluster.session, namespace }, needs, findings, { signal }),
  );
  if (findings.concerns.some(({ code }) => code !== 'permission-denied')) return findings.concerns;
  await lookFor('namespace', namespace);
  if (serviceAccount) await lookFor('service-account', serviceAccount);
  return findings.concerns;
}

/** Runs containers as Jobs, with their files in a ConfigMap. */
export function jobRunner(cluster: Cluster): JobRunner {
  return {
    check: (place, options) => check(cluster, place, options),
    secrets: () => cluster.session.secrets(),
    deleteResource: (resource, context) => deleteResource(cluster, resource, context),
    async prepare(request, context) {
      const naming = {
        prefix: dnsLabel(request.name, prefixLength),
        namespace: request.namespace ?? cluster.namespace,
      };
      const files = await createOwned(
        cluster,
        'config-map',
        { ...naming, content: configMapOf(request) },
        context,
      );
      return {
        async run() {
          const job = await createOwned(
            cluster,
            'job',
            { ...naming, content: jobOf(request, files.name) },
            context,
          );
          await followJob(cluster, job.object.metadata, context);
        },
      };
    },
  };
}
