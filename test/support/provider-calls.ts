import { standaloneContext } from '@drover/core/toolkit';
import { plain } from './replicas.js';

/** Adds a `context` and a `volume` for each disk to what a target's `importing` gives. */
export async function withVolumes(world) {
  const { target, machine } = world;
  const context = standaloneContext(target);
  const volumes = [];
  for (const disk of machine.vm.disks)
    volumes.push(await target.createVolume({ vm: machine.vm, disk }, context));
  const stampOf = async (volume) => (await target.stampOf(volume, context)).stamp;
  /** Forks the volume of a disk, which has grown to `sizeBytes` if that is given. */
  const fork = (index, sizeBytes = machine.vm.disks[index].sizeBytes) =>
    target.forkVolume(
      { vm: machine.vm, disk: { ...machine.vm.disks[index], sizeBytes }, volume: volumes[index] },
      context,
    );
  return { ...world, context, volumes, stampOf, fork };
}

/** Adds a `context` and a deployed `vm` that is off and has the mark `ours`. */
export async function withMarkedVm(world) {
  const { target, replica } = world;
  const context = standaloneContext(target);
  await replica.sync();
  const { vm } = await replica.deploy({ ...plain, start: false });
  await target.markVm(vm, 'ours', context);
  const findMarked = async () => (await target.findMarkedVms(['ours'], context)).map((each) => each.vm);
  return { ...world, context, vm, findMarked };
}
