import { dnsLabel } from '@drover/core/toolkit';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { distinctNames } from '../src/machine-names.js';

const machines = (names) => names.map((name, index) => ({ id: `vm${index}`, name }));

test('a machine keeps its name unless another has more right to it', () => {
  const target = { machineName: (name) => name.replace('/', '_') };
  const vms = machines(['web', 'web', 'web-2', 'a/b', 'a_b', 'WEB']);
  const named = (given?) => vms.map(({ id }) => distinctNames(vms, target, given).get(id));
  expect(named()).toEqual(['web', 'web-3', 'web-2', 'a/b-2', 'a_b', 'WEB-4']);
  expect(named(new Map([['vm1', 'web']])).slice(0, 2)).toEqual(['web-3', 'web']);
});

test('no two names are the same on the target, in whatever order the machines come', () => {
  const name = fc.array(fc.constantFrom('a', 'A', '-2', '_', 'long'), { minLength: 1, maxLength: 3 });
  const rule = fc.constantFrom(String, dnsLabel, (text) => text.slice(0, 4));
  fc.assert(
    fc.property(fc.array(name, { maxLength: 30 }), rule, (parts, machineName) => {
      const vms = machines(parts.map((each) => each.join('')));
      const names = distinctNames(vms, { machineName });
      expect(new Set([...names.values()].map((each) => machineName(each).toLowerCase())).size).toBe(
        vms.length,
      );
      expect(distinctNames(vms.toReversed(), { machineName })).toEqual(names);
    }),
    { seed: 17, numRuns: 100 },
  );
});
