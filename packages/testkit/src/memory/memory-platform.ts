import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import {
  type DeployedVm,
  DroverError,
  type ExportProvider,
  type ImportProvider,
  type PowerState,
  type Provider,
  type ProviderContext,
  type Vm,
  type Volume,
} from '@drover/core';
import { findVm } from '@drover/core/toolkit';
import { type Gate, openGate } from '../faults/gate.js';
import { MemoryDisk } from './memory-disk.js';

/** A machine of a {@link MemoryPlatform}. Write to its disks as its guest would. */
export interface MemoryMachine {
  /** Its disks take their sizes from `disks`. */
  vm: Vm;
  disks: MemoryDisk[];
}

interface Thing {
  kind: string;
  disks: MemoryDisk[];
}

/** A platform in memory, as a source with change tracking and as a target. It is the suite's other side, and a model to read. */
export class MemoryPlatform {
  /** By id: those that were added, and those that were deployed. */
  readonly machines: Map<string, MemoryMachine> = new Map();
  /** By resource id. */
  private readonly things = new Map<string, Thing>();
  /** By machine id. */
  private readonly marks = new Map<string, string>();
  private readonly endpoint = `memory:${randomUUID()}`;

  /** @param gate Every call passes it. */
  constructor(private readonly gate: Gate = openGate) {}

  /** Adds a running Linux machine with one NIC on the network `lan`. `vm` overrides any of that. */
  addMachine(name: string, disks: MemoryDisk[], vm: Partial<Vm> = {}): MemoryMachine {
    const machine = {
      disks,
      vm: {
        id: randomUUID(),
        name,
        cpuCount: 1,
        memoryBytes: 512 * 1024 * 1024,
        firmware: 'bios',
        secureBoot: false,
        tpm: false,
        os: { family: 'linux' },
        powerState: 'running',
        disks: disks.map(({ sizeBytes }, index) => ({
          id: `disk${index}`,
          sizeBytes,
          bus: 'scsi',
          sectorBytes: 512,
          backend: 'memory',
        })),
        nics: [{ id: 'nic0', network: 'lan', mac: '52:54:00:00:00:01', connected: true, addresses: [] }],
        guestTools: [],
        concerns: [],
        ...vm,
      } satisfies Vm,
    };
    this.machines.set(machine.vm.id, machine);
    return machine;
  }

  /** One line for each thing that exists, sorted. */
  inventory(): string[] {
    const things = [...this.things].map(([id, { kind }]) => `${kind} ${id}`);
    return [...things, ...[...this.machines.keys()].map((id) => `machine ${id}`)].sort();
  }

  /** Deletes a deployed machine and its volumes, as its owner would. */
  deleteMachine({ id }: DeployedVm): void {
    const { disks } = this.machine(id);
    this.machines.delete(id);
    for (const [key, thing] of this.things)
      if (thing.disks.some((disk) => disks.includes(disk))) this.things.delete(key);
  }

  /** @throws `NOT_FOUND` */
  machine(id: string): MemoryMachine {
    return this.machines.get(id) ?? this.missing(id);
  }

  source(): ExportProvider {
    const list = (): Promise<Vm[]> =>
      this.gate.read('list machines', () => [...this.machines.keys()].map((id) => this.describe(id)));
    return {
      ...this.provider(),
      async *listVms() {
        yield* await list();
      },
      getVm: (idOrName) =>
        this.gate.read('list machines', () => {
          const all = (): Vm[] => [...this.machines.values()].map(({ vm }) => vm);
          return this.describe(
            this.machines.has(idOrName) ? idOrName : findVm(all(), idOrName, 'The memory platform').id,
          );
        }),
      createSnapshot: async ({ vm: { id: vmId } }, context) => {
        const vm = this.describe(vmId);
        const id = await this.create(
          'snapshot',
          () => this.machine(vmId).disks.map((disk) => disk.clone()),
          context,
        );
        const changeTokens = Object.fromEntries(vm.disks.map((disk) => [disk.id, id]));
        const consistency = vm.powerState === 'stopped' ? 'offline' : 'crash';
        return { vm, consistency, changeTokens, retainedResources: [id], details: { id } };
      },
      connect: async ({ vm, details }) => ({
        openReader: async (diskId) => {
          const index = vm.disks.findIndex(({ id }) => id === diskId);
          const disk = await this.gate.read('open snapshot', () => this.diskOf(String(details.id), index));
          const changesSince = async (token: string) => {
            const old = this.things.get(token)?.disks[index];
            return old?.sizeBytes === disk.sizeBytes ? Readable.from(disk.differences(old)) : undefined;
          };
          return { ...disk.reader(), changesSince };
        },
        close: async () => undefined,
      }),
      power: { shutdown: (id) => this.setPower(id, 'stopped'), start: (id) => this.setPower(id, 'running') },
    };
  }

  /** Its new volumes hold old data, as the worst real ones do. */
  target(): ImportProvider {
    const store = async (kind: string, disk: () => MemoryDisk, context: ProviderContext): Promise<Volume> => {
      const id = await this.create(kind, () => [disk()], context);
      return { id, sizeBytes: this.diskOf(id).sizeBytes, details: {} };
    };
    const used = (sizeBytes: number): MemoryDisk => {
      const junk = Buffer.alloc(Math.min(sizeBytes, 512), 0xdb);
      return new MemoryDisk(sizeBytes)
        .write(junk, Math.floor((sizeBytes - junk.length) / 2))
        .write(junk, sizeBytes - junk.length);
    };
    const open = (id: string): Promise<MemoryDisk> => this.gate.read('open volume', () => this.diskOf(id));
    return {
      ...this.provider(),
      takesNames: true,
      takesSize: true,
      sharesVolumes: true,
      check: async ({ vm: { size = 'small' } }) =>
        ['small', 'large'].includes(size)
          ? []
          : [
              {
                severity: 'error',
                code: 'not-found',
                message: `There is no size "${size}". Use small or large.`,
              },
            ],
      createVolume: async ({ disk }, context) => ({
        ...(await store('volume', () => used(disk.sizeBytes), context)),
        zeroed: false,
      }),
      hasVolume: async ({ id }) => this.things.has(id),
      connect: async () => ({
        openReader: async (id) => (await open(id)).reader(),
        openWriter: async (id) => (await open(id)).writer(),
        close: async () => undefined,
      }),
      snapshotVolume: ({ id }, context) => store('snapshot', () => this.diskOf(id).clone(), context),
      stampOf: ({ id }) => this.gate.read('stamp volume', () => ({ stamp: String(this.diskOf(id).version) })),
      forkVolume: ({ volume, disk }, context) =>
        store(
          'volume',
          () => this.diskOf(volume.id).clone(Math.max(disk.sizeBytes, volume.sizeBytes)),
          context,
        ),
      cloneSnapshot: ({ snapshot }, context) =>
        store('volume', () => this.diskOf(snapshot.id).clone(), context),
      createVm: async ({ vm, volumes }, { resources }) => {
        const { id } = await resources.track('machine');
        const disks = volumes.map((volume) => this.diskOf(volume.id));
        await this.gate.change('create machine', () =>
          this.addMachine(vm.name, disks, { ...vm, id, powerState: 'stopped' }),
        );
        return { id, name: vm.name, details: {} };
      },
      startVm: ({ id }) => this.setPower(id, 'running'),
      stopVm: ({ id }) => this.setPower(id, 'stopped'),
      powerStateOf: ({ id }) => this.gate.read('get power', () => this.machines.get(id)?.vm.powerState),
      markVm: ({ id }, mark) =>
        this.gate.change('mark machine', () => void this.marks.set(this.machine(id).vm.id, mark)),
      findMarkedVms: (marks) =>
        this.gate.read('find marked machines', () =>
          [...this.machines.values()].flatMap(({ vm: { id, name } }) => {
            const mark = this.marks.get(id);
            return mark && marks.includes(mark) ? [{ vm: { id, name, details: {} }, mark }] : [];
          }),
        ),
    };
  }

  private provider(): Provider & Pick<ImportProvider, 'deleteResource'> {
    return {
      contractVersion: 1,
      name: 'memory',
      endpoint: this.endpoint,
      deleteResource: ({ id, kind }) =>
        this.gate.change(
          `delete ${kind}`,
          () => void (kind === 'machine' ? this.machines : this.things).delete(id),
        ),
    };
  }

  private async create(
    kind: string,
    disks: () => MemoryDisk[],
    { resources }: ProviderContext,
  ): Promise<string> {
    const { id } = await resources.track(kind);
    await this.gate.change(`create ${kind}`, () => this.things.set(id, { kind, disks: disks() }));
    return id;
  }

  private describe(id: string): Vm {
    const { vm, disks } = this.machine(id);
    return structuredClone({
      ...vm,
      disks: vm.disks.map((disk, index) => ({ ...disk, sizeBytes: disks[index]?.sizeBytes ?? 0 })),
    });
  }

  private setPower(id: string, powerState: PowerState): Promise<void> {
    return this.gate.change('set power', () => void Object.assign(this.machine(id).vm, { powerState }));
  }

  private diskOf(id: string, index = 0): MemoryDisk {
    return this.things.get(id)?.disks[index] ?? this.missing(id);
  }

  private missing(id: string): never {
    throw new DroverError(
      'NOT_FOUND',
      `The memory platform has no such machine or disk: ${id}. Check the id.`,
    );
  }
}
