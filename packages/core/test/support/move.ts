import { createReplica, DroverError } from '@drover/core';
import { closing } from '@drover/core/toolkit';
import { MemoryDisk, MemoryPlatform, memoryStore } from '@drover/testkit';

export const block = 64 * 1024;

export const silence = () =>
  Promise.reject(new DroverError('CONNECTION_FAILED', 'Silent.', { retryable: true }));

/** The machine `web` on its way between two platforms in memory. Each replica may replace any of their methods. */
export class Move {
  readonly from = new MemoryPlatform();
  readonly to = new MemoryPlatform();
  readonly guest = this.from.addMachine('web', [
    MemoryDisk.from(Buffer.alloc(2 * block, 1), 4 * block + 512),
  ]);
  readonly source = this.from.source();
  readonly target = this.to.target();
  readonly store = memoryStore();
  readonly warnings: string[] = [];
  readonly notes: string[] = [];

  get power() {
    return this.guest.vm.powerState;
  }

  /** The power of each machine on the target. */
  get machines() {
    return [...this.to.machines.values()].map(({ vm }) => vm.powerState);
  }

  setPower(powerState) {
    this.guest.vm.powerState = powerState;
  }

  write(index: number, value: number) {
    this.guest.disks[0].write(Buffer.alloc(block, value), index * block);
  }

  replica({ source = {}, target = {}, ...options } = {}) {
    return createReplica({
      source: { ...this.source, ...source },
      target: { ...this.target, ...target },
      store: this.store,
      vm: 'web',
      id: 'web',
      retry: { attempts: 1 },
      onEvent: ({ severity, message }) =>
        severity && (severity === 'warning' ? this.warnings : this.notes).push(message),
      ...options,
    });
  }

  /** Where a machine on the target differs from the source. */
  differences({ vm }) {
    return this.to.machine(vm.id).disks[0].differences(this.guest.disks[0]);
  }

  /** Writes to the replica's volume behind its back. */
  async tamper(index: number) {
    const { volume } = (await this.replica().status()).volumes.at(-1);
    const writer = await (await this.target.connect([volume])).openWriter(volume.id);
    await writer.write(Buffer.from('foreign'), index * block);
  }

  /** Copies the state, and gives a function that puts that copy back. */
  backUp(lease?) {
    const withLease = async (work) => {
      const own = await this.store.acquire('web');
      return closing({ close: own.release }, () => work(own));
    };
    const copy = async (records) => {
      const entries = await Promise.all(
        (await records.list('')).map(async (name) => [name, await records.get(name)]),
      );
      return () => withLease(async (own) => own.delete(await own.list('')).then(() => own.put(entries)));
    };
    return lease ? copy(lease) : withLease(copy);
  }

  /** A store that backs itself up after each write. */
  recording(backups) {
    const acquire = async (key) => {
      const lease = await this.store.acquire(key);
      const put = async (records) =>
        lease.put(records).then(async () => void backups.push(await this.backUp(lease)));
      return { ...lease, put };
    };
    return { ...this.store, acquire };
  }
}
