import { describe, test } from 'vitest';

/** Runs a suite of `@drover/testkit`. */
export function conforms(subject: string, suite) {
  describe(`${subject} conforms`, () => {
    for (const { name, run } of suite) test(name, run, 20 * 60_000);
  });
}

/** For `npm test`. The lab fails every call in every way. */
export const quick = { repeatedReads: false, faultStride: 8 };
/** For the lab, where a variant shares most of its calls with one that is swept in full. */
export const rotating = { repeatedReads: false, faultStride: 4 };
