import assert from 'node:assert/strict';
import { isDroverError } from '@drover/core';
import { closing } from '@drover/core/toolkit';
import { noise } from '../../../tools/samples/tiny-vm.js';
import { block, Estate } from './estate.js';
import { faultKinds } from './process.js';
import { openSite } from './sites.js';

/** About how many calls each verb makes, so that a fault may strike any of them. */
const callsOf = { sync: 70, verify: 25, deploy: 35, cutover: 110, check: 4, cleanup: 12, remove: 40 };
const saysOff = /^web (may be powered off|may still power off|is left powered off)/;

const isSame = (found: Buffer[] | undefined, disks) =>
  found?.length === disks.length && disks.every((disk, index) => disk.read().equals(found[index]));

/** One seeded life of a replica, with every promise checked after each step. */
class History {
  readonly log: string[] = [];
  private readonly dice: Buffer;
  private rolls = 0;
  private keep = 2;
  /** How many restore points must still be there. */
  private pointsOwed = 0;
  /** A foreign write that no stamp shows is found only by a cutover or a verification. */
  private mayBeAltered = false;

  constructor(
    seed: number,
    private readonly estate: Estate,
    private readonly tally: (what: string) => void,
  ) {
    this.dice = noise(seed, 4096);
  }

  async play(steps: number) {
    const actions = [
      ...Array(5).fill(() => this.guestWrites()),
      ...Array(5).fill(() => this.sync()),
      ...Array(3).fill(() => this.cutover()),
      ...Array(2).fill(() => this.restoreState()),
      ...Array(2).fill(() => this.foreignWrite()),
      ...Array(2).fill(() => this.rollBackByHand()),
      () => this.deploy(),
      () => this.verify(),
      () => this.cleanup(),
      () => this.guestGoesOff(),
      () =>
        this.pick([() => this.grow(), () => this.remove(), () => this.verb('check', { deploy: false })])(),
    ];
    for (let step = 0; step < steps; step++) {
      await this.pick(actions)();
      await this.checkPromises();
    }
    await this.finish();
  }

  private roll(sides: number) {
    return this.dice[this.rolls++ % this.dice.length] % sides;
  }

  private pick<T>(items: readonly T[]): T {
    return items[this.roll(items.length)];
  }

  /** Few values, so that blocks often return to what they held. */
  private scribble(sizeBytes: number) {
    const offset = this.roll(Math.ceil(sizeBytes / block)) * block;
    return [Buffer.alloc(512, this.roll(3)), offset] as const;
  }

  private async verb(verb: string, call = {}, { isFaultless = false, ...options } = {}) {
    const fault = { kind: this.pick(['kill', ...faultKinds]), at: this.roll(callsOf[verb]) };
    const hasFault = !isFaultless && this.roll(2) === 0;
    const ran = await this.estate.run(verb, call, { ...options, fault: hasFault ? fault : undefined });
    const { error, process } = ran;
    const trouble = process.struck ? ` with a ${fault.kind} at ${fault.at}, ${process.struck}` : '';
    this.log.push(
      `${verb} ${JSON.stringify({ ...call, ...options })}${trouble}: ${error?.message ?? 'done'}`,
    );
    this.tally(`${verb} ${error ? 'failed' : 'done'}`);
    if (process.struck) this.tally(fault.kind);
    if (error) assert.ok(isDroverError(error), 'The failure is no DroverError.');
    return { ...ran, isSound: process.struck === undefined };
  }

  private guestWrites() {
    const { guest, isRunning } = this.estate;
    if (!isRunning) return;
    for (let count = 1 + this.roll(3); count > 0; count--) {
      const disk = this.pick(guest.disks);
      disk.write(...this.scribble(disk.sizeBytes));
    }
    this.estate.noteChange();
    this.log.push('the guest writes');
  }

  private grow() {
    const { guest, isRunning } = this.estate;
    if (!isRunning) return;
    guest.disks[0] = guest.disks[0].clone(guest.disks[0].sizeBytes + this.pick([512, block]));
    this.estate.noteChange();
    this.log.push('a disk grows');
  }

  private guestGoesOff() {
    if (!this.estate.isGoingDown) return;
    this.estate.isGoingDown = false;
    this.estate.guest.vm.powerState = 'stopped';
    this.log.push('the slow guest goes off');
  }

  private async foreignWrite() {
    const { state, site } = this.estate;
    const { volume } = this.pick(state?.volumes ?? []) ?? {};
    if (!volume || !(await site.target.hasVolume(volume))) return;
    const transport = await site.target.connect([volume]);
    await closing(await transport.openWriter(volume.id), async (writer) => {
      await writer.write(Buffer.alloc(512, 0xee), this.scribble(volume.sizeBytes)[1]);
      await writer.flush();
    });
    this.mayBeAltered ||= !site.seesWrites;
    this.log.push('something else writes to a volume');
    this.tally('foreign write');
  }

  private restoreState() {
    const { backups, records } = this.estate;
    if (backups.length === 0) return;
    // A standby lags by a few writes, and a backup by many.
    const back = 1 + this.roll(Math.min(backups.length, this.pick([10, 40, 255])));
    records.clear();
    for (const [name, content] of backups.at(-back)) records.set(name, content);
    Object.assign(this.estate, { wasRestored: true, hasLostPromise: true });
    this.pointsOwed = 0;
    this.keep = this.estate.state?.keepRestorePoints ?? 2;
    this.log.push(`the state goes back by ${back - 1} writes`);
    this.tally('restored state');
  }

  private async rollBackByHand() {
    const { estate } = this;
    const machines = await estate.existing('cutover');
    if (machines.length === 0) return;
    const deletes = this.roll(3) > 0;
    for (const { vm } of machines) {
      await estate.site.target.stopVm(vm);
      if (deletes) await estate.site.deleteMachine(vm);
      if (deletes) estate.machines.delete(vm.id);
    }
    estate.guest.vm.powerState = 'running';
    this.log.push(`the owner ${deletes ? 'deletes' : 'stops'} the new machine, and starts the source`);
    this.tally('rollback');
  }

  private async sync(isFaultless = false) {
    const keepRestorePoints = this.pick([undefined, undefined, undefined, 1, 4]);
    const { result, error, isSound } = await this.verb('sync', {}, { keepRestorePoints, isFaultless });
    if (isSound) assert.ifError(error);
    this.keep = this.estate.state?.keepRestorePoints ?? this.keep;
    if (result && keepRestorePoints) assert.equal(this.keep, keepRestorePoints);
    this.pointsOwed = Math.min(this.pointsOwed + (result ? 1 : 0), this.keep);
    if (result) assert.equal(result.restorePoint.vm.description, this.estate.guest.vm.description);
  }

  private async verify() {
    const { result } = await this.verb('verify');
    if (!result?.identical) return;
    const { state, site, guest } = this.estate;
    for (const [index, disk] of guest.disks.entries()) {
      const { volume } = state.volumes.findLast(
        (each) =>
          each.diskId === `disk${index}` && each.diskSizeBytes === disk.sizeBytes && !each.missingSince,
      );
      const data = Buffer.from(new SharedArrayBuffer(disk.sizeBytes));
      const reader = await (await site.target.connect([volume])).openReader(volume.id);
      await closing(reader, () => reader.read(data, 0));
      assert.ok(data.equals(disk.read()), 'A volume that differs was verified as identical.');
    }
  }

  private async deploy() {
    const { estate } = this;
    const restorePoint = this.pick(estate.state?.restorePoints ?? [])?.point.id;
    const call = { morph: false, name: `copy-${this.log.length}`, restorePoint };
    const { result, error, isSound } = await this.verb('deploy', call);
    if (isSound && restorePoint && !estate.wasRestored) assert.ifError(error);
    if (!result) return;
    estate.machines.get(result.vm.id).isHandedOver = true;
    const { point } = estate.state.restorePoints.find((each) => each.point.id === result.restorePoint);
    const isRight = isSame(
      await estate.site.readMachine(result.vm),
      estate.versions.get(point.vm.description),
    );
    assert.ok(isRight || this.mayBeAltered, 'A deployed machine differs from its restore point.');
  }

  private async cutover(isFaultless = false) {
    const { estate } = this;
    const wasRunning = estate.isRunning;
    estate.isGuestSlow = !isFaultless && this.roll(6) === 0;
    const call = { morph: false, start: this.roll(5) > 0 };
    const { result, error, process } = await this.verb('cutover', call, { isFaultless });
    if (process.isKilled) return undefined;
    if (result) {
      const machine = (await estate.existing('cutover')).find(({ vm }) => vm.id === result.vm.id);
      assert.ok(machine, 'A cutover succeeded with a machine that does not exist.');
      estate.machines.get(result.vm.id).isHandedOver = true;
      assert.equal(machine.power === 'running', result.started, 'The result is wrong about the power.');
      // A source that cannot be asked is taken to be off, since it may be the reason for the cutover.
      if (process.struck?.startsWith('source.')) return undefined;
      assert.ok(!estate.isRunning, 'A cutover succeeded while its source runs.');
      assert.ok(
        isSame(await estate.site.readMachine(result.vm), estate.guest.disks),
        'A cutover made a wrong disk.',
      );
      return undefined;
    }
    const isLeftOff = wasRunning && !estate.isRunning;
    if (isLeftOff || (estate.isGuestSlow && error.message.includes('The guest is slow.')))
      assert.match(error.message.split('\n')[0], saysOff);
    if (!isLeftOff) return error;
    const wasReleased = process.calls.includes(call.start ? 'target.startVm' : 'target.markVm');
    const mayRun = wasReleased && (await estate.existing('cutover')).length > 0;
    assert.ok(mayRun, 'A failed cutover left the source off, with no new machine that may run.');
    this.tally('left off beside a new machine');
    return error;
  }

  private async cleanup(isFaultless = false) {
    const { estate } = this;
    const { error, isSound } = await this.verb('cleanup', {}, { isFaultless });
    if (!isSound) return;
    assert.ifError(error);
    const mayBeOff = estate.hasLostPromise || (await estate.existing('cutover')).length > 0;
    assert.ok(estate.isRunning || mayBeOff, 'The source is off after a cleanup, with no new machine.');
  }

  private async remove(isFaultless = false) {
    const { error, isSound } = await this.verb('remove', {}, { isFaultless });
    if (isSound) assert.ifError(error);
    this.estate.hasLostPromise ||= this.estate.isGoingDown;
    this.keep = this.estate.state?.keepRestorePoints ?? 2;
    this.pointsOwed = 0;
  }

  private async checkPromises() {
    const { estate } = this;
    const existing = new Set((await estate.existing()).map(({ vm }) => vm.id));
    for (const { vm, isHandedOver } of estate.machines.values())
      assert.ok(!isHandedOver || existing.has(vm.id), 'A machine was deleted after its handover.');
    const points = estate.state?.restorePoints ?? [];
    assert.ok(points.length >= this.pointsOwed, 'Restore points were lost.');
    // An older state may name restore points that have been deleted since.
    const { point, disks } = (this.pointsOwed > 0 && points.at(-1 - this.roll(this.pointsOwed))) || {};
    if (!point || this.mayBeAltered) return;
    const read = ({ snapshot }, index) => estate.site.readSnapshot(snapshot, point.vm, point.vm.disks[index]);
    const found = await Promise.all(disks.map(read));
    assert.ok(isSame(found, estate.versions.get(point.vm.description)), 'A restore point holds wrong bytes.');
    this.tally('restore point compared');
  }

  /** Whatever has happened, the machine can still be moved, and nothing is left. */
  private async finish() {
    const { estate } = this;
    this.guestGoesOff();
    await this.cleanup(true);
    for (const { vm } of await estate.existing('cutover')) {
      await estate.site.deleteMachine(vm);
      estate.machines.delete(vm.id);
    }
    estate.guest.vm.powerState = 'running';
    this.guestWrites();
    assert.ifError(await this.cutover(true));
    await this.remove(true);
    await this.checkPromises();
    assert.deepEqual([...estate.records.keys()], []);
    // A state that went back in time no longer lists what was made after it.
    if (estate.wasRestored) return;
    const machines = (await estate.existing()).map(({ vm }) => vm);
    assert.deepEqual(await estate.site.leftovers(machines), []);
  }
}

async function playHistory(seed: number, tally: (what: string) => void) {
  const kind = seed % 20 === 0 ? 'folder' : ['stamps', 'marks'][seed % 2];
  await closing(await openSite(kind), async (site) => {
    const history = new History(seed, new Estate(site, seed % 3 > 0), tally);
    await history.play(16).catch((cause) => {
      const steps = history.log.join('\n').replace(/^/gm, '  ');
      throw new Error(`History ${seed}, on ${kind}: ${cause.message}\n${steps}`, { cause });
    });
  });
}

/** Plays the histories with these seeds, many at once since they wait in retries, and counts what happened in them. */
export async function playHistories(firstSeed: number, count: number) {
  const counts: Record<string, number> = {};
  const tally = (what) => {
    counts[what] = (counts[what] ?? 0) + 1;
  };
  const failures: Error[] = [];
  const seeds = Array.from({ length: count }, (_, index) => firstSeed + index).values();
  const lane = async () => {
    for (const seed of seeds) await playHistory(seed, tally).catch((error) => failures.push(error));
  };
  await Promise.all(Array.from({ length: 50 }, lane));
  return { counts, failures };
}
