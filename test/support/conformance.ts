import { describe, test } from 'vitest';
import { chooseFaultOffset, offsetCount } from './rotation.js';

/** Runs a suite of `@drover/testkit`. */
export function conforms(subject: string, suite) {
  describe(`${subject} conforms`, () => {
    for (const { name, run } of suite) test(name, run, 20 * 60_000);
  });
}

export const faultOffset = chooseFaultOffset();

/** For `npm test`. The lab fails every call in every way. */
export const quick = { repeatedReads: false, faultStride: offsetCount, faultOffset };
/** For the lab, where a variant shares most of its calls with one that is swept in full. */
export const rotating = { repeatedReads: false, faultStride: 4, faultOffset };
