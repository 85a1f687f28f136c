import { testSeeds } from './support/chaos.js';

testSeeds(Array.from({ length: 16 }, (_, index) => 1000 + index));
