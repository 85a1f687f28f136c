import { testSeeds } from './support/chaos.js';

testSeeds(Array.from({ length: 200 }, (_, index) => index));
