import { runningSource } from '../packages/qemu/test/support/running-source.js';
import { toEveryTarget } from './support/pairs.js';

// The one source that has no simulator.
toEveryTarget({ qemu: runningSource });
