/**
 * What morphers would otherwise each write for themselves.
 *
 * @module @drover/core/morphing
 */

export { type GuestDisk, guestDisksOf } from '../model/guest-disks.js';
export { bytesToText, Commands, morphFailed, script } from './commands.js';
export { type ConfiguredInterface, matchNics, type NicMatch } from './match-nics.js';
export { MorphNotes } from './notes.js';
export { parseRootChoice, type RootChoice } from './root-choice.js';
export { scriptsFor } from './user-scripts.js';
export { describeVolume, type GuestVolume, isEfiPartition, probeDisks, probeStacked } from './volumes.js';
