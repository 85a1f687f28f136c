import type { TargetVm } from '@drover/core';
import { type Findings, formatBytes, sizeFits } from '@drover/core/toolkit';
import type { Place } from '../resources/kinds.js';
import type { Directory } from './directory.js';
import { connectedNics, planNics, type VnicPlan } from './networks.js';
import type { Profile } from './profile.js';
import { chooseShape, type SizedShape } from './shapes.js';

export interface MachinePlan {
  shape: SizedShape;
  vnics: [VnicPlan, ...VnicPlan[]];
}

function checkShape(vm: TargetVm, shape: SizedShape, profile: Profile, findings: Findings): void {
  const nicCount = connectedNics(vm).length;
  if (nicCount > shape.maxNics)
    findings.add(
      'error',
      'invalid-input',
      `${shape.name} takes ${shape.maxNics} NICs at this size, and ${vm.name} has ${nicCount}. Choose a larger shape, or leave some out.`,
    );
  if (!sizeFits(shape, vm))
    findings.add(
      'warning',
      'smaller-shape',
      `${shape.name} gives ${shape.cpuCount} CPUs and ${formatBytes(shape.memoryBytes)}, and ${vm.name} has ${vm.cpuCount} and ${formatBytes(vm.memoryBytes)}.`,
    );
  if (profile.secureBoot && !shape.secureBootPlatform)
    findings.add(
      'warning',
      'no-secure-boot',
      `${shape.name} has no Secure Boot, so ${vm.name} runs without it.`,
    );
  if (vm.tpm && !(profile.secureBoot && shape.secureBootPlatform))
    findings.add('warning', 'no-tpm', `${vm.name} gets no TPM, which comes only with Secure Boot here.`);
}

/** Works out the instance, for the check and for making it. */
export async function planMachine(
  directory: Directory,
  { vm, place, profile }: { vm: TargetVm; place: Place; profile: Profile },
  findings: Findings,
): Promise<MachinePlan | undefined> {
  const [first, ...others] = await planNics(directory, place, vm, findings);
  const demand = { ...vm, nicCount: connectedNics(vm).length };
  const choice = { options: directory.options, prefix: 'shape', where: place.availabilityDomain } as const;
  const shape = await findings.attempt(
    directory.shapes(place).then((all) => chooseShape(all, demand, choice, findings)),
  );
  if (shape) checkShape(vm, shape, profile, findings);
  return shape && first && { shape, vnics: [first, ...others] };
}
