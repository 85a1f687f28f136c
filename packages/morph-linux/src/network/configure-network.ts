import type { MorphRequest } from '@drover/core';
import type { Files, Guest } from '../guest/guest.js';
import { asideFolder, handOverNetwork } from './hand-over.js';
import { includedPatterns } from './ifupdown.js';
import { networkFiles, planNetwork } from './plan-network.js';

const maxIncludeDepth = 8;

async function readNetworkFiles(guest: Guest): Promise<Files> {
  const files = await guest.read(...networkFiles);
  const followed = new Set<string>();
  for (let depth = 0; depth < maxIncludeDepth; depth++) {
    const patterns = includedPatterns(files).filter((pattern) => !followed.has(pattern));
    if (patterns.length === 0) break;
    for (const pattern of patterns) followed.add(pattern);
    for (const [path, text] of await guest.read(...patterns)) files.set(path, text);
  }
  return files;
}

/** netplan and NetworkManager refuse files that others can read, and old settings may hold secrets. */
const modeOf = (path: string): string =>
  /^\/etc\/(netplan|NetworkManager)\//.test(path) || path.startsWith(asideFolder) ? '600' : '644';

export async function configureNetwork(
  guest: Guest,
  { vm, needs }: MorphRequest,
  addsCloudInit: boolean,
): Promise<void> {
  const files = await readNetworkFiles(guest);
  const plan = needs.macsAreUnknown
    ? handOverNetwork(files, addsCloudInit)
    : planNetwork(files, vm.nics, needs.network, addsCloudInit);
  await guest.update(files, plan.files, modeOf);
  const dropped = [...files.keys()].filter((path) => !plan.files.has(path));
  if (dropped.length > 0) await guest.remove(...dropped);
  for (const list of ['found', 'changes', 'warnings'] as const) guest.notes[list].push(...plan[list]);
}
