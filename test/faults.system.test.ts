import { testSeeds } from './support/chaos.js';
import { inTurn } from './support/rotation.js';

// Each four have every fault, in one direction and over one mechanism.
testSeeds(inTurn([1000, 1004, 1008, 1012], 4).flatMap((seed) => [seed, seed + 1, seed + 2, seed + 3]));
