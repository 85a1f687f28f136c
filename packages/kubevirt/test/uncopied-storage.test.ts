import { expect, test } from 'vitest';
import { describeMachine } from '../src/source/describe.js';

test('a disk on no claim keeps its place, and a claim in a CD drive is named', () => {
  const onClaim = (name) => ({ name, persistentVolumeClaim: { claimName: name } });
  const disk = { bus: 'virtio' };
  const disks = [
    { name: 'root', disk },
    { name: 'iso', cdrom: {} },
    { name: 'seed', disk },
    { name: 'data', disk },
  ];
  const volumes = [...['root', 'iso', 'data'].map(onClaim), { name: 'seed', cloudInitNoCloud: {} }];
  const spec = { domain: { devices: { disks } }, volumes };
  const claims = new Map(
    ['root', 'iso', 'data'].map((name) => [name, { spec: {}, status: { phase: 'Bound' } }]),
  );
  const machine = { metadata: { name: 'web' }, spec: { template: { spec } } };
  expect(describeMachine({ machine, spec, claims })).toMatchObject({
    disks: [{ id: 'root' }, { id: 'data' }],
    omittedDisks: [{ id: 'seed', bus: 'virtio', position: 1 }],
    concerns: [{ disk: 'seed' }, { code: 'cd-not-copied', message: expect.stringContaining('iso') }],
  });
});
