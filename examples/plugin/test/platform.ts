import { randomUUID } from 'node:crypto';
import { MemoryDisk, type SlowGuest } from '@drover/testkit';
import type { Machine, PlatformVolume } from '../src/replies.js';

export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

function find<T>(things: Map<string, T>, id: string): T {
  const thing = things.get(id);
  if (!thing) throw new Refusal(404, `There is no ${id}`);
  return thing;
}

type MachineSpec = Partial<Omit<Machine, 'volumes' | 'nics'>> & {
  name: string;
  volumes: string[];
  nics?: { network: string; mac: string }[];
};

/** What the simulated platform holds, real bytes included. It refuses what the real one would. */
export class Platform {
  readonly networks = [{ id: 'lan', name: 'lan' }];
  readonly machines = new Map<string, Machine>();
  readonly volumes = new Map<string, PlatformVolume>();
  private readonly disks = new Map<string, MemoryDisk>();
  /** By machine: what its guest does when it is asked to shut down, in place of going off. */
  private readonly slowGuests = new Map<string, () => void>();

  machine = (id: string) => find(this.machines, id);
  volume = (id: string) => find(this.volumes, id);
  disk = (id: string) => find(this.disks, id);
  inventory = () => [...this.machines.keys(), ...this.volumes.keys()];

  addVolume(disk: MemoryDisk, tag?: string) {
    const volume = { id: `volume-${randomUUID()}`, sizeBytes: disk.sizeBytes, version: 0, tag };
    this.volumes.set(volume.id, volume);
    this.disks.set(volume.id, disk);
    return volume;
  }

  /** A volume's disk, for one write. */
  writable(id: string) {
    this.volume(id).version++;
    return this.disk(id);
  }

  deleteVolume(id: string) {
    const volume = this.volume(id);
    if ([...this.machines.values()].some(({ volumes }) => volumes.includes(volume)))
      throw new Refusal(409, `${id} is attached`);
    this.volumes.delete(id);
    this.disks.delete(id);
  }

  addMachine({ volumes, nics = [], ...rest }: MachineSpec) {
    for (const { network } of nics)
      if (!this.networks.some(({ id }) => id === network)) throw new Refusal(400, `There is no ${network}`);
    const machine: Machine = {
      id: `machine-${randomUUID()}`,
      cpus: 1,
      memoryBytes: 2 ** 29,
      uefi: false,
      running: false,
      ...rest,
      volumes: volumes.map(this.volume),
      nics: nics.map((nic, index) => ({ ...nic, id: `nic${index}` })),
    };
    this.machines.set(machine.id, machine);
    return machine;
  }

  /** A running machine whose disks hold `contents`. */
  addGuest(name: string, contents: Uint8Array[]) {
    const volumes = contents.map((content) => this.addVolume(MemoryDisk.from(content)).id);
    return this.addMachine({
      name,
      volumes,
      running: true,
      nics: [{ network: 'lan', mac: '52:54:00:12:34:56' }],
    });
  }

  shutDown(id: string) {
    const machine = this.machine(id);
    const hear = this.slowGuests.get(id);
    if (hear) hear();
    else machine.running = false;
  }

  /** Keeps a guest running through its next shutdown, until `finish` is called. */
  slowDown(id: string): SlowGuest {
    return {
      asked: new Promise<void>((resolve) => this.slowGuests.set(id, resolve)),
      finish: () => {
        this.slowGuests.delete(id);
        this.shutDown(id);
      },
    };
  }

  snapshot(id: string, tag: string) {
    const machine = this.machine(id);
    const copies = machine.volumes.map((volume) => [
      volume.id,
      this.addVolume(this.disk(volume.id).clone(), tag).id,
    ]);
    return { machine, copies: Object.fromEntries(copies) };
  }
}
