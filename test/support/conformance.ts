import { describe, expect, test } from 'vitest';
import { faultOffset, isQuickRun, offsetCount, turn } from './rotation.js';

const faultKinds = 4;

/** A plain `npm test` gives each verb of a strided suite one kind of fault, which changes with the commit. CI gives all. */
function casesNow(suite) {
  const sweeps = suite.filter(({ name }) => / at one call in \d+$/.test(name));
  const isDue = (index) => index % faultKinds === (faultOffset + Math.floor(index / faultKinds)) % faultKinds;
  const isUnitFile = !/\.(system|lab|box)\.test\.ts$/.test(expect.getState().testPath);
  return isQuickRun && isUnitFile
    ? suite.filter((each) => !sweeps.includes(each) || isDue(sweeps.indexOf(each)))
    : suite;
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
