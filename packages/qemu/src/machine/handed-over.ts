import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { type DeployedVm, DroverError, type MarkedVm, type PowerState } from '@drover/core';
import { mapConcurrently, systemErrorCode, unlessMissing } from '@drover/core/toolkit';
import { isImageBeingWritten } from '@drover/formats';
import { runningProcess } from '../daemons.js';
import type { Settings } from '../target/options.js';
import type { Hardware } from './hardware.js';
import { readOwner, writeOwner } from './owner-file.js';
import { pidPath } from './qemu-arguments.js';
import { listDomains } from './start-libvirt.js';

const hardwareIn = ({ details }: DeployedVm): Hardware => details.hardware as Hardware;

const exists = async (vm: DeployedVm): Promise<boolean> =>
  (await readOwner(hardwareIn(vm).folder))?.id === vm.id;

export async function markMachine(vm: DeployedVm, mark: string): Promise<void> {
  const { folder } = hardwareIn(vm);
  if (!(await exists(vm)))
    throw new DroverError('NOT_FOUND', `${folder} no longer holds ${vm.name}. Deploy it again.`);
  await writeOwner(folder, { id: vm.id, marked: { vm, mark } });
}

export async function findMarkedMachines(
  { folder }: Settings,
  marks: readonly string[],
): Promise<MarkedVm[]> {
  // A folder that is being made or deleted has a name that starts with a dot, as no machine's has.
  const names = ((await unlessMissing(readdir(folder))) ?? []).filter((name) => !name.startsWith('.'));
  const look = async (name: string): Promise<MarkedVm[]> => {
    const owner = await readOwner(join(folder, name)).catch((error: unknown) => {
      // Such as lost+found, or another user's machine.
      if (systemErrorCode(error) === 'EACCES') return undefined;
      throw error;
    });
    return owner?.marked && marks.includes(owner.marked.mark) ? [owner.marked] : [];
  };
  return (await mapConcurrently(names, 16, look)).flat();
}

export async function powerStateOf(
  { libvirtUri }: Settings,
  vm: DeployedVm,
): Promise<PowerState | undefined> {
  const hardware = hardwareIn(vm);
  if (!(await exists(vm))) return undefined;
  // Its owner may have started it by other means than ours.
  const locks = await Promise.all(
    hardware.disks.map(({ path }) => isImageBeingWritten(path).catch(() => false)),
  );
  const isRunning =
    locks.includes(true) ||
    (await runningProcess(pidPath(hardware), pidPath(hardware))) !== undefined ||
    (libvirtUri !== undefined && (await listDomains(libvirtUri, true)).includes(hardware.name));
  return isRunning ? 'running' : 'stopped';
}
