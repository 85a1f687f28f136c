import { describe, test } from 'vitest';
import { faultOffset, inTurn, isQuickRun, offsetCount, turn } from './rotation.js';

const quickShare = 4;

/**
 * A plain `npm test` takes every fourth case of a suite that has a stride, by the commit. CI takes all.
 * A verb's four kinds of fault stand in a row, so it always meets one.
 */
function casesNow(suite) {
  if (!isQuickRun || !suite.some(({ name }) => / at one call in \d+$/.test(name))) return suite;
  return inTurn(suite, quickShare);
}

/** Runs a suite of `@drover/testkit`. */
export function conforms(subject: string, suite) {
  describe(`${subject} conforms`, () => {
    for (const { name, run } of casesNow(suite)) test(name, run, 20 * 60_000);
  });
}

/** For a suite that has no file in the lab. A full run fails every call in every way. */
export const sampled = { faultStride: turn().step, faultOffset };
/** For `npm test`. The lab fails every call in every way. */
export const quick = { repeatedReads: false, faultStride: offsetCount, faultOffset };
/** For the lab, where a variant shares most of its calls with one that is swept in full. */
export const rotating = { repeatedReads: false, faultStride: 4, faultOffset };
