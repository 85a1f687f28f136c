import assert from 'node:assert/strict';
import { createReplica, DroverError } from '@drover/core';
import { MemoryDisk, MemoryPlatform } from '@drover/testkit';
import { gated, gatedStore, Process } from './process.js';

export const block = 64 * 1024;

/** A source, a target and a state, with what an observer beside them knows. */
export class Estate {
  private readonly from = new MemoryPlatform();
  readonly guest = this.from.addMachine('web', [new MemoryDisk(3 * block + 512), new MemoryDisk(2 * block)]);
  readonly records = new Map<string, Uint8Array>();
  /** The state after each of its writes. */
  backups: Map<string, Uint8Array>[] = [];
  /** What the disks held, by the machine's description, which restore points carry. */
  readonly versions = new Map<string, MemoryDisk[]>();
  /** By id: every machine that was created, and by which verb. */
  readonly machines = new Map();
  /** Promises that were broken in the middle of a run. */
  readonly breaches: string[] = [];
  isGuestSlow = false;
  isGoingDown = false;
  wasRestored = false;
  /** Whether the state that promised to power the source on is gone. */
  hasLostPromise = false;
  private verb = '';
  private process: Process;
  private notices: string[] = [];
  private mark: string | undefined;
  /** By retention. A replica keeps nothing from one run to the next, so they can be used again. */
  private readonly replicas = new Map();

  constructor(
    readonly site,
    private readonly tracksChanges: boolean,
  ) {
    this.noteChange();
  }

  get isRunning() {
    return this.guest.vm.powerState === 'running';
  }

  get state() {
    const content = this.records.get('replica');
    return content && JSON.parse(Buffer.from(content).toString());
  }

  noteChange() {
    this.guest.vm.description = `version ${this.versions.size}`;
    this.versions.set(
      this.guest.vm.description,
      this.guest.disks.map((disk) => disk.clone()),
    );
  }

  /** The machines that exist, with their power. */
  async existing(verb?: string) {
    const found = [];
    for (const machine of this.machines.values()) {
      const power = await this.site.target.powerStateOf(machine.vm);
      if (power && (verb ?? machine.verb) === machine.verb) found.push({ ...machine, power });
    }
    return found;
  }

  /** Runs a verb in a process of its own. */
  async run(verb: string, call: object, { fault = undefined, keepRestorePoints = undefined } = {}) {
    // Where the state has gone back in time, only the target knows of a cutover. It is a stated limit that it must answer.
    const isSpared = (name) => this.wasRestored && /findMarkedVms|powerStateOf/.test(name);
    const process = new Process(fault, isSpared);
    const notices: string[] = [];
    Object.assign(this, { verb, process, notices });
    if (!this.replicas.has(keepRestorePoints))
      this.replicas.set(keepRestorePoints, this.replica(keepRestorePoints));
    const replica = this.replicas.get(keepRestorePoints);
    const outcome = await replica[verb]({ ...call, signal: process.cancel.signal }).then(
      (result) => ({ result }),
      (error) => ({ error }),
    );
    // The warning says not to go back to a time before it.
    if (!process.isKilled && notices.some((each) => each.includes('could not be marked'))) this.backups = [];
    assert.deepEqual(this.breaches, []);
    return { ...outcome, process, notices };
  }

  private replica(keepRestorePoints) {
    const pass = (call, work) => this.process.pass(call, work);
    return createReplica({
      source: gated('source', this.source(), pass),
      target: gated('target', this.target(), pass),
      store: gatedStore('web', this.records, pass, (name) => this.backUp(name)),
      vm: 'web',
      id: 'web',
      keepRestorePoints,
      retry: { attempts: 2, delayMs: 0 },
      slowGuestWaitMs: 0,
      onEvent: (event) => event.type === 'notice' && this.notices.push(event.message),
    });
  }

  private backUp(changed: string) {
    const mark = changed === 'replica' ? this.state?.marks?.cutover : undefined;
    // A replica that was removed and begun again is another one, with backups of its own.
    if (mark && mark !== this.mark) this.backups = [];
    this.mark = mark ?? this.mark;
    this.backups.push(new Map(this.records));
  }

  private source() {
    const real = this.from.source();
    const untracked = { changeTokens: undefined, retainedResources: undefined };
    return {
      ...real,
      createSnapshot: async (request, context) => ({
        ...(await real.createSnapshot(request, context)),
        ...(!this.tracksChanges && untracked),
      }),
      power: {
        shutdown: async (id) => {
          if (this.verb !== 'cutover') this.breaches.push(`${this.verb} shut the source down.`);
          this.hasLostPromise = false;
          this.isGoingDown = this.isGuestSlow;
          if (this.isGuestSlow) throw new DroverError('TIMEOUT', 'The guest is slow.');
          await real.power.shutdown(id);
        },
        start: async (id) => {
          if ((await this.existing('cutover')).some(({ power }) => power === 'running'))
            this.breaches.push('The source was started while its new machine ran.');
          await real.power.start(id);
        },
      },
    };
  }

  private target() {
    const { target } = this.site;
    return {
      ...target,
      createVm: async (request, context) => {
        const vm = await target.createVm(request, context);
        this.machines.set(vm.id, { vm, verb: this.verb, isHandedOver: false });
        return vm;
      },
      startVm: async (vm, context) => {
        const machine = this.machines.get(vm.id);
        if (machine.verb === 'cutover' && this.isRunning)
          this.breaches.push('The new machine was started while its source ran.');
        await target.startVm(vm, context);
      },
    };
  }
}
