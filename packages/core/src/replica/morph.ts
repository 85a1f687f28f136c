import type { Volume } from '../contracts/import-provider.js';
import type { MorphReport } from '../contracts/morpher.js';
import { DroverError } from '../errors.js';
import type { TargetVm } from '../model/vm.js';
import type { StepContext } from '../steps/step.js';
import { closing } from '../toolkit/closing.js';
import { plainCopyHint } from './check.js';
import { callContext, morphersFor, needsOf, type ReplicaSetup } from './setup.js';

/** Lets each morpher look at the volumes, until one knows the system on them. */
export async function runMorphers(
  setup: ReplicaSetup,
  vm: TargetVm,
  volumes: Volume[],
  context: StepContext,
): Promise<MorphReport> {
  const { morphing } = setup.target;
  if (!morphing)
    throw new DroverError('UNSUPPORTED', `${setup.target.name} cannot adapt guests. ${plainCopyHint}`);
  const call = callContext(setup, context, 'target');
  // What a platform says of its guest is only a label, so the others get their turn too.
  const morphers = [...new Set([...morphersFor(setup, vm), ...setup.morphers])];
  const report = await closing(await morphing.openWorkbench({ vm, volumes }, call), async (workbench) => {
    for (const morpher of morphers) {
      const found = await morpher.morph(
        { workbench, vm, needs: needsOf(setup, morphing, vm), guest: setup.guest },
        call,
      );
      if (found) return found;
    }
    const known = morphers.map(({ supports }) => supports).join('; ');
    const where = setup.guest?.rootDisk ? ` on ${setup.guest.rootDisk}` : '';
    throw new DroverError(
      'MORPH_FAILED',
      `The disks of ${vm.name} hold no system${where} that can be adapted (supported: ${known}). ${plainCopyHint}`,
    );
  });
  await call.resources.releaseAll();
  return report;
}

/** The machine with what morphing learnt of it: the real system, and the disk to boot from. */
export function morphedVm(vm: TargetVm, report: MorphReport | undefined): TargetVm {
  if (!report) return vm;
  const { os, bootDisk } = report;
  const disks = vm.disks.map((disk) => (bootDisk ? { ...disk, boot: disk.id === bootDisk } : disk));
  return { ...vm, os, disks };
}
