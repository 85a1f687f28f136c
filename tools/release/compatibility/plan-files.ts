// The keys of plan files. No schema describes them, so each value is written to a file and read back.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Concern } from '@drover/core';
import type { Surface } from './surface.js';

/** Gives what is wrong with a file, or rejects if it is no plan at all. */
export type PlanReader = (path: string, hasOwnEndpoints: boolean) => Promise<readonly Concern[]>;

const plan = (keys: object): object => ({ name: 'wave', vms: [{ name: 'web' }], ...keys });
const manifest = (kind: string, spec: object): object => ({
  apiVersion: 'forklift.konveyor.io/v1beta1',
  kind,
  metadata: { name: 'wave' },
  spec,
});
const wave = { name: 'wave' };
const forklift = (spec: object, ...others: object[]): object => ({
  apiVersion: 'v1',
  kind: 'List',
  items: [manifest('Plan', { vms: [{ name: 'web' }], ...spec }), ...others],
});
const playbook = Buffer.from('- hosts: localhost\n  tasks: []\n').toString('base64');
const endpointPlace = 'plan file source.';

/** Each mapping that has keys of its own, as a sound document with further keys in that place. */
const places: Record<string, (keys: object) => object> = {
  'plan file ': plan,
  'plan file limits.': (limits) => plan({ limits }),
  'plan file vms.[].': (keys) => plan({ vms: [{ name: 'web', ...keys }] }),
  'plan file scripts.[].': (keys) => plan({ scripts: [{ content: 'true', ...keys }] }),
  'plan file hooks.[].': (keys) => plan({ hooks: [{ step: 'PreHook', command: 'true', ...keys }] }),
  [endpointPlace]: (keys) =>
    plan({ source: { provider: 'ova', connection: { path: '.' }, ...keys }, target: 'out' }),
  'Forklift Plan spec.': forklift,
  'Forklift Plan spec.vms.[].': (keys) => forklift({ vms: [{ name: 'web', ...keys }] }),
  'Forklift Migration spec.': (keys) => forklift({}, manifest('Migration', { plan: wave, ...keys })),
  'Forklift Hook spec.': (keys) =>
    forklift(
      { vms: [{ name: 'web', hooks: [{ step: 'PreHook', hook: wave }] }] },
      manifest('Hook', { playbook, ...keys }),
    ),
  'Forklift NetworkMap destination.': (keys) =>
    forklift(
      { map: { network: wave } },
      manifest('NetworkMap', { map: [{ source: wave, destination: { type: 'multus', ...wave, ...keys } }] }),
    ),
  'Forklift StorageMap destination.': (keys) =>
    forklift(
      { map: { storage: wave } },
      manifest('StorageMap', { map: [{ source: wave, destination: { storageClass: 'fast', ...keys } }] }),
    ),
};

/** A plan file has text alone, and far fewer forms of it than a provider's options. */
const samples = [
  ...['Two Words', 'true', 'off', '0', '1', '64', '500K', '30s', '1h30m'],
  ...['2999-01-31 23:30', '2999-01-31T23:30+01:00', 'Europe/Paris', ['web']],
];
const listIn = (message: string, lead: string): string[] =>
  new RegExp(`${lead}: (.+?)\\.$`, 'm').exec(message)?.[1]?.split(', ') ?? [];

/** Every key of Drover's and Forklift's plan files, with the values that it takes. It writes in `folder`. */
export async function planFileSurface(read: PlanReader, folder: string): Promise<Surface> {
  const surface: Surface = {};
  const path = join(folder, 'plan.json');
  for (const [place, documentWith] of Object.entries(places)) {
    async function concernsWith(keys: object): Promise<readonly Concern[]> {
      writeFileSync(path, JSON.stringify(documentWith(keys)));
      const refusal = ({ message }: Error): Concern[] => [{ severity: 'error', code: 'refused', message }];
      return read(path, place === endpointPlace).catch(refusal);
    }
    const errorsWith = async (keys: object): Promise<string> =>
      (await concernsWith(keys))
        .flatMap(({ severity, message }) => (severity === 'error' ? message : []))
        .join('\n');

    for (const key of listIn(await errorsWith({ zzzzzzzzzzzz: 1 }), 'Known keys')) {
      const isIgnored = (await concernsWith({ [key]: 'name' })).some(
        ({ code, message }) => code === 'ignored-field' && message.startsWith(`${key} `),
      );
      const words = async (): Promise<string[]> => listIn(await errorsWith({ [key]: '?' }), 'one of');
      surface[`${place}${key}`] = {
        offers: isIgnored ? [] : ['an effect'],
        takes: async (value) => !(await errorsWith({ [key]: value })),
        candidates: async () => (isIgnored ? [] : [...(await words()), ...samples]),
      };
    }
  }
  return surface;
}
