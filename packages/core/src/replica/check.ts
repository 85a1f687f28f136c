import type { CallContext } from '../contracts/provider.js';
import { unusedMappings } from '../model/apply-maps.js';
import { type Concern, concernOf, throwProblems } from '../model/concern.js';
import { nameConcerns } from '../model/names.js';
import type { TargetVm, Vm } from '../model/vm.js';
import { parseRootChoice } from '../morphing/root-choice.js';
import type { MachineOptions } from './options.js';
import { morphersFor, type ReplicaSetup, targetVmOf, willMorph, willStart } from './setup.js';
import { type ReplicaState, volumeOf } from './state.js';

export const plainCopyHint =
  'To copy the machine unchanged, turn morphing off (morph: false, or --no-morph).';

const problem = (code: string, message: string): Concern => ({ severity: 'error', code, message });

async function morphConcerns(setup: ReplicaSetup, vm: TargetVm, context: CallContext): Promise<Concern[]> {
  const { target, guest } = setup;
  const morphers = morphersFor(setup, vm);
  if (!target.morphing || morphers.length === 0) {
    const system = vm.os.name ?? `a guest of the family "${vm.os.family}"`;
    return [problem('no-morpher', `Nothing here can adapt ${system} to ${target.name}. ${plainCopyHint}`)];
  }
  const concerns: Concern[] = [];
  try {
    parseRootChoice({ vm, guest });
  } catch (error) {
    concerns.push(concernOf(error));
  }
  const plan = { vm, needs: target.morphing.needs(vm), guest };
  for (const morpher of morphers) concerns.push(...((await morpher.check?.(plan, context)) ?? []));
  return concerns;
}

async function deployConcerns(
  setup: ReplicaSetup,
  vm: TargetVm,
  options: MachineOptions,
  context: CallContext,
): Promise<Concern[]> {
  const { target, guest = {} } = setup;
  const concerns = willMorph(vm, options) ? await morphConcerns(setup, vm, context) : [];
  concerns.push(...nameConcerns(vm, options.names ?? {}, target));
  if (options.morph === false && Object.values(guest).some((value) => value !== undefined)) {
    const message = 'Passphrases, scripts and the choice of root have no effect without morphing.';
    concerns.push({ severity: 'warning', code: 'option-has-no-effect', message });
  }
  if (willStart(setup, options) && !target.startVm) {
    concerns.push(problem('cannot-start', `${target.name} cannot start machines. Deploy without starting.`));
  }
  return concerns;
}

/** Asks the source. */
export async function sourceConcerns(setup: ReplicaSetup, vm: Vm, context: CallContext): Promise<Concern[]> {
  const call = { ...context, hasWorkerPool: setup.sourceWorkers !== undefined };
  return [...vm.concerns, ...((await setup.source.check?.(vm, call)) ?? [])];
}

/** Asks the target. `deploy` is absent if data is only to be synced. */
export async function targetConcerns(
  setup: ReplicaSetup,
  {
    vm,
    state,
    sync,
    deploy,
  }: { vm: Vm; state: ReplicaState; sync: boolean; deploy?: MachineOptions | undefined },
  context: CallContext,
): Promise<Concern[]> {
  const targetVm = targetVmOf(setup, vm, deploy);
  const request = {
    vm: targetVm,
    newDisks: targetVm.disks.filter((disk) => (sync && setup.target.uploadVolume) || !volumeOf(state, disk)),
    sync,
    deploy: deploy && { morph: willMorph(vm, deploy), start: willStart(setup, deploy) },
  };
  return [
    ...unusedMappings(vm, { ...setup.maps, ...deploy?.maps }),
    ...(deploy ? await deployConcerns(setup, targetVm, deploy, context) : []),
    ...(await setup.target.check(request, { ...context, hasWorkerPool: setup.targetWorkers !== undefined })),
  ];
}

/** Emits the warnings, and throws one error that lists all the problems. */
export function enforce(vm: Vm, concerns: Concern[], { emit }: CallContext): void {
  for (const { severity, message } of concerns) {
    if (severity !== 'error') emit({ type: 'notice', severity, message });
  }
  throwProblems(`${vm.name} did not pass its checks`, concerns);
}
