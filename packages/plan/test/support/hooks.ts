import { existsSync, readFileSync } from 'node:fs';
import { MemoryPlatform, memoryStore } from '@drover/testkit';
import { workloadOf } from '../../src/hooks/documents.js';
import { runHook } from '../../src/hooks/run-hook.js';

export const oddName = '$(touch x); {{ y }}';

export const nicWith = (...addresses) => ({
  id: 'nic0',
  network: 'lan',
  mac: '52:54:00:12:34:56',
  connected: true,
  addresses: addresses.map((address) => ({ address })),
});

export function subjectOf(name = 'web', { deployed = undefined, ...more } = {}) {
  const { vm } = new MemoryPlatform().addMachine(name, [], {
    id: 'vm-1',
    nics: [nicWith('192.0.2.7')],
    ...more,
  });
  const plan = { metadata: { name: 'wave-1' } };
  return { step: deployed ? 'PostHook' : 'PreHook', vm, deployed, plan, workload: workloadOf(vm, deployed) };
}

export const run = (hook, { subject = subjectOf(), ...options } = {}) =>
  runHook(hook, subject, { store: memoryStore(), key: 'hook', ...options });

export function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

export const pidsIn = (file) =>
  existsSync(file) ? (readFileSync(file, 'utf8').match(/\d+\n/g) ?? []).map(Number) : [];
