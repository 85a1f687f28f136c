import type { CallContext } from '../contracts/provider.js';
import { unusedMappings } from '../model/apply-maps.js';
import { type Concern, concernOf, throwProblems } from '../model/concern.js';
import { nameConcerns } from '../model/names.js';
import type { TargetVm, Vm } from '../model/vm.js';
import { parseRootChoice } from '../morphing/root-choice.js';
import type { MachineOptions } from './options.js';
import { retentionConcerns } from './retention.js';
import {
  morphersFor,
  needsOf,
  type ReplicaSetup,
  targetVmOf,
  willEmulate,
  willMorph,
  willStart,
} from './setup.js';
import { type ReplicaState, volumeOf } from './state.js';

export const plainCopyHint =
  'To copy the machine unchanged, turn morphing off (morph: false, or --no-morph).';

const problem = (code: string, message: string): Concern => ({ severity: 'error', code, message });
const noEffect = (message: string): Concern => ({
  severity: 'warning',
  code: 'option-has-no-effect',
  message,
});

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
  const plan = { vm, needs: needsOf(setup, target.morphing, vm), guest };
  if (guest?.network && guest.network !== plan.needs.network)
    concerns.push(noEffect(`Static addresses cannot be kept, since ${target.name} picks the MACs itself.`));
  for (const morpher of morphers) concerns.push(...((await morpher.check?.(plan, context)) ?? []));
  return concerns;
}

function hardwareConcerns({ target }: ReplicaSetup, vm: TargetVm, options: MachineOptions): Concern[] {
  const { size, bootDisk, sharedDisks = [], attachedDisks = [] } = options;
  const has = (id: string): boolean => vm.disks.some((disk) => disk.id === id);
  const concerns = [bootDisk ?? [], sharedDisks]
    .flat()
    .filter((id) => !has(id))
    .map((id) =>
      problem('invalid-input', `${vm.name} has no disk "${id}" to boot from or to share. Correct its id.`),
    );
  for (const { disk } of attachedDisks.filter(({ disk }) => has(disk.id)))
    concerns.push(
      problem(
        'invalid-input',
        `${vm.name} has a copy of the disk "${disk.id}" that it is to attach. Leave that disk out.`,
      ),
    );
  if (size && !target.takesSize)
    concerns.push(noEffect(`The size "${size}" has no effect, since ${target.name} has no sizes.`));
  if (sharedDisks.length + attachedDisks.length > 0 && !target.sharesVolumes)
    concerns.push(
      problem('unsupported', `${target.name} cannot give one disk to several machines. Share none.`),
    );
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
  concerns.push(...nameConcerns(vm, options.names ?? {}, target), ...hardwareConcerns(setup, vm, options));
  if (options.morph === false && Object.values(guest).some((value) => value !== undefined))
    concerns.push(
      noEffect('Passphrases, scripts, addresses and the choice of root have no effect without morphing.'),
    );
  if (willStart(setup, options) && !target.startVm) {
    concerns.push(problem('cannot-start', `${target.name} cannot start machines. Deploy without starting.`));
  }
  return concerns;
}

/** Asks the source. */
export async function sourceConcerns(
  setup: ReplicaSetup,
  { vm, shutsDown }: { vm: Vm; shutsDown?: boolean | undefined },
  context: CallContext,
): Promise<Concern[]> {
  const call = { ...context, hasWorkerPool: setup.sourceWorkers !== undefined, shutsDown };
  const concerns = [...vm.concerns, ...((await setup.source.check?.(vm, call)) ?? [])];
  if (vm.disks.length === 0 && !concerns.some(({ code }) => code === 'no-disks'))
    concerns.push({
      severity: 'warning',
      code: 'no-disks',
      message: `${vm.name} has no disks to copy, so no data moves.`,
    });
  return concerns.filter(({ whileRunning }) => !(whileRunning && shutsDown));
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
    deploy: deploy && {
      morph: willMorph(vm, deploy),
      start: willStart(setup, deploy),
      ...(willEmulate(setup, targetVm, deploy) && { emulatedDevices: true }),
      ...(setup.guest?.network && { network: setup.guest.network }),
    },
  };
  return [
    ...unusedMappings(vm, { ...setup.maps, ...deploy?.maps }),
    ...(sync ? retentionConcerns(setup) : []),
    ...(deploy ? await deployConcerns(setup, targetVm, deploy, context) : []),
    ...(await setup.target.check(request, { ...context, hasWorkerPool: setup.targetWorkers !== undefined })),
  ];
}

/** Rejects, as the next sync would, if the replica's storage is away. */
export async function storageConcerns(
  { target }: ReplicaSetup,
  state: ReplicaState,
  context: CallContext,
): Promise<Concern[]> {
  const concerns: Concern[] = [];
  for (const { diskId, volume } of state.volumes.filter(({ missingSince }) => !missingSince)) {
    if ((await target.hasVolume?.(volume, context)) ?? true) continue;
    const message = `The replica volume of disk ${diskId} is gone, so the next sync copies that disk again.`;
    concerns.push({ severity: 'warning', code: 'not-found', message });
  }
  return concerns;
}

/** Emits the warnings, and throws one error that lists all the problems. */
export function enforce(vm: Vm, concerns: Concern[], { emit }: CallContext): void {
  for (const { severity, message } of concerns) {
    if (severity !== 'error') emit({ type: 'notice', severity, message });
  }
  throwProblems(`${vm.name} did not pass its checks`, concerns);
}
