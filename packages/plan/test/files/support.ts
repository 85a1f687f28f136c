import { vi } from 'vitest';
import { stringify } from 'yaml';
import { scratch } from '../../../../test/support/files.js';
import { readPlan } from '../../src/files/read-plan.js';

const plugins = {
  kubevirt: () => import('@drover/kubevirt'),
  openstack: () => import('@drover/openstack'),
  ova: () => import('@drover/ova'),
  ovirt: () => import('@drover/ovirt'),
  qemu: () => import('@drover/qemu'),
  vsphere: () => import('@drover/vsphere'),
};

/** The real plugins. What they create also has `given`: its documents as their schemas read them. */
export async function loadPlugin(name) {
  if (!plugins[name]) throw new Error(`The provider "${name}" is not installed.`);
  const { plugin } = await plugins[name]();
  const recording = (factory) =>
    factory && {
      ...factory,
      create: (documents, folder) =>
        Object.assign(factory.create(documents, folder), {
          given: {
            connection: factory.connection.parse(documents.connection),
            options: factory.options.parse(documents.options),
          },
        }),
    };
  return { ...plugin, source: recording(plugin.source), target: recording(plugin.target) };
}

/** For tests in which the endpoints do not matter. */
export const endpoints = { source: { name: 'memory' }, target: { name: 'memory' } };

export const documents = (...values) => values.map((value) => stringify(value)).join('---\n');

export const manifest = (kind, name, spec, namespace = 'mtv') => ({
  apiVersion: 'forklift.konveyor.io/v1beta1',
  kind,
  metadata: { name, namespace },
  spec,
});

export const base64 = (text) => Buffer.from(text).toString('base64');

export const secret = (name, values, namespace = 'mtv') => ({
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: { name, namespace },
  data: Object.fromEntries(Object.entries(values).map(([key, value]) => [key, base64(value)])),
});

const kubeconfig = JSON.stringify({
  'current-context': 'a',
  contexts: [{ name: 'a', context: { cluster: 'a', user: 'a' } }],
  clusters: [{ name: 'a', cluster: { server: 'https://cluster.example.com' } }],
  users: [{ name: 'a', user: { token: 'token' } }],
});

/** Reads a folder of these files. `said` has the concerns as lines, and `where` locates; both leave the folder out. */
export async function read(files, options = {}) {
  const at = scratch({ ...files, kubeconfig });
  vi.stubEnv('KUBECONFIG', at('kubeconfig'));
  const short = (text) => text.replaceAll(`${at()}/`, '');
  const plan = await readPlan([at()], { loadPlugin, env: {}, ...options }).catch((error) => {
    throw Object.assign(error, { message: short(error.message) });
  });
  const place = (origin) => short(`${origin?.file}:${origin?.line}`);
  const said = plan.concerns.map(({ origin, severity, message }) =>
    short(`${place(origin)}: ${severity}: ${message}`),
  );
  return { ...plan, at, said, where: (...path) => place(plan.locate(path)) };
}

/** The lines of the error that reading fails with. */
export async function refusal(files, options = {}) {
  const error = await read(files, options).then(
    () => new Error('It was read.'),
    (thrown) => thrown,
  );
  if (error.code !== 'INVALID_INPUT') throw error;
  return error.message.split('\n  ').slice(1);
}
