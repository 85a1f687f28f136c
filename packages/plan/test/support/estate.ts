import { DroverError } from '@drover/core';
import { createPlan, functionHook } from '@drover/plan';
import { MemoryDisk, MemoryPlatform, memoryStore } from '@drover/testkit';
import { expect } from 'vitest';
import { KiB, noise } from '../../../../test/support/files.js';

export const failure = (message, retryable = false) =>
  new DroverError('PLATFORM_FAILED', message, { retryable });
export const hook = (step, run, name = 'test') => ({ step, hook: functionHook({ name, run }) });
export const statesOf = ({ vms }) => Object.fromEntries(vms.map(({ name, state }) => [name, state]));

/** A promise, and the means to keep it. */
export function latch() {
  let open = (_value?) => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(opened, { open });
}

/** Two platforms in memory, with a record of what happens to their power. */
export class Estate {
  from = new MemoryPlatform();
  to = new MemoryPlatform();
  store = memoryStore();
  source = this.from.source();
  target = this.to.target();
  events = [];
  power = [];
  machines = {};
  private watchers = [];

  constructor(...names) {
    for (const name of names) this.add(name);
    const logged = (word, work, nameOf) => async (vm, context) => {
      await work(vm, context);
      this.power.push(`${word} ${nameOf(vm)}`);
    };
    const { shutdown, start } = this.source.power;
    const atSource = (id) => this.from.machine(id).vm.name;
    this.source.power = { shutdown: logged('off', shutdown, atSource), start: logged('on', start, atSource) };
    this.target.startVm = logged('start', this.target.startVm, ({ name }) => name);
    this.target.stopVm = logged('stop', this.target.stopVm, ({ name }) => name);
  }

  /** `disks` has what each adds to a plain one, and may have its `content`. */
  add(name, { disks = [{}], ...vm } = {}) {
    const number = Object.keys(this.machines).length + 1;
    const contents = disks.map(
      ({ content }, index) => content ?? MemoryDisk.from(noise(number * 10 + index, 64 * KiB)),
    );
    const mac = `52:54:00:00:00:${number.toString(16).padStart(2, '0')}`;
    const nics = [
      { id: 'nic0', network: 'lan', mac, connected: true, addresses: [{ address: `10.0.0.${number}` }] },
    ];
    const machine = this.from.addMachine(name, contents, { nics, ...vm });
    for (const [index, { content: _, ...more }] of disks.entries())
      Object.assign(machine.vm.disks[index], more);
    this.machines[name] = machine;
    return machine;
  }

  /** Of all machines unless `vms` is given, as raw copies unless it says otherwise. */
  plan({ vms = Object.keys(this.machines), ...more } = {}) {
    const { source, target, store } = this;
    return createPlan({
      ...{ name: 'wave', source, target, store, skipGuestConversion: true, pollIntervalMs: 5, ...more },
      vms: vms.map((vm) => (typeof vm === 'string' ? { name: vm } : vm)),
      onEvent: (event) => {
        this.events.push(event);
        for (const watch of this.watchers) watch(event);
      },
    });
  }

  watch(listener) {
    this.watchers.push(listener);
  }

  /** Resolves at the next event that has these fields, and after `times` of them. */
  next(fields, times = 1) {
    let left = times;
    return new Promise((resolve) => {
      this.watchers.push((event) => {
        if (Object.entries(fields).every(([key, value]) => event[key] === value) && --left === 0)
          resolve(event);
      });
    });
  }

  /** Has `before` called ahead of each call of a provider's method. */
  intercept(provider, method, before) {
    const real = provider[method];
    provider[method] = async (...call) => {
      await before(...call);
      return real(...call);
    };
    return () => Object.assign(provider, { [method]: real });
  }

  /** Lets the target morph, and gives what its morpher is asked. */
  morphing(needs = {}) {
    const requests = [];
    const morph = async (request) => {
      requests.push(request);
      return { os: request.vm.os, found: [], changes: [], deferred: [], warnings: [] };
    };
    this.target.morphing = {
      morphers: [{ contractVersion: 1, name: 'test', supports: 'any', family: 'linux', morph }],
      needs: () => ({
        drivers: ['virtio'],
        diskBus: 'virtio',
        network: 'dhcp',
        canEmulateDevices: true,
        ...needs,
      }),
      openWorkbench: async () => ({ devices: [], close: async () => undefined }),
    };
    return requests;
  }

  copyOf(name) {
    return [...this.to.machines.values()].find(({ vm }) => vm.name === name);
  }

  expectMigrated(name, targetName = name) {
    const { disks } = this.machines[name];
    expect(this.copyOf(targetName).disks.map((disk, index) => disk.differences(disks[index]))).toEqual(
      disks.map(() => []),
    );
    expect(this.machines[name].vm.powerState).toBe('stopped');
  }

  /** The kinds of what both platforms have besides machines. */
  leftovers() {
    const all = [...this.from.inventory(), ...this.to.inventory()];
    return all.map((line) => line.split(' ')[0]).filter((kind) => kind !== 'machine');
  }
}
