import { describe, test } from 'vitest';
import { faultOffset, offsetCount, turn } from './rotation.js';

/** Runs a suite of `@drover/testkit`. */
export function conforms(subject: string, suite) {
  describe(`${subject} conforms`, () => {
    for (const { name, run } of suite) test(name, run, 20 * 60_000);
  });
}

/** For a suite that has no file in the lab. A full run fails every call in every way. */
export const sampled = { faultStride: turn().step, faultOffset };
/** For `npm test`. The lab fails every call in every way. */
export const quick = { repeatedReads: false, faultStride: offsetCount, faultOffset };
/** For the lab, where a variant shares most of its calls with one that is swept in full. */
export const rotating = { repeatedReads: false, faultStride: 4, faultOffset };
