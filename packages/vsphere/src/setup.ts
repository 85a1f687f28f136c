import type { Slots } from '@drover/core/toolkit';
import type { Vim } from './api/vim.js';
import type { VsphereOptions } from './options.js';

/** What all the calls of one provider share. */
export interface Setup {
  vim: Vim;
  options: VsphereOptions;
  /** The transfers under way, by the moRef of their host. */
  hostSlots: Map<string, Slots>;
}
