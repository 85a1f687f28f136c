import assert from 'node:assert/strict';
import { createReplica, DroverError, type ExportProvider, type PowerControl, type Vm } from '@drover/core';
import { settleAll, standaloneContext } from '@drover/core/toolkit';
import { MemoryPlatform } from '../memory/memory-platform.js';
import { memoryStore } from '../memory/memory-store.js';

/** A guest that is slow to shut down, as one is while it installs updates. */
export interface SlowGuest {
  /** Resolves once the platform has passed a shutdown request on to the guest, which goes on running. */
  asked: Promise<void>;
  /** Ends the shutdown, and returns once the machine is off. Later shutdowns take no longer than usual. */
  finish(): void | Promise<void>;
}

interface SlowTrial {
  fixture: { slowGuest?(): SlowGuest };
  source: ExportProvider;
  vm: Vm;
}

/** Resolves once the guest has the request, and rejects if `shutdown` ends before that. */
function untilAsked(guest: SlowGuest, shutdown: Promise<unknown>): Promise<unknown> {
  const endsEarly = shutdown.then(() => assert.fail('The shutdown ended before the slow guest was asked.'));
  return Promise.race([guest.asked, endsEarly]);
}

/** What core relies on when it undoes a shutdown. */
export async function reportsSlowGuest({ fixture, source, vm }: SlowTrial): Promise<void> {
  const { power } = source;
  const guest = power && fixture.slowGuest?.();
  if (!guest) return;
  const stateNow = async (): Promise<string> => (await source.getVm(vm.id)).powerState;
  const cancel = new AbortController();
  const shutdown = power.shutdown(vm.id, standaloneContext(source, { signal: cancel.signal }));
  try {
    await untilAsked(guest, shutdown);
    assert.notEqual(await stateNow(), 'stopped', 'A guest that is still shutting down counts as stopped.');
    cancel.abort();
    await assert.rejects(shutdown, 'The shutdown succeeded while the guest was running.');
  } finally {
    cancel.abort();
    await guest.finish();
  }
  assert.equal(await stateNow(), 'stopped', 'A guest that has shut down late does not count as stopped.');
  await power.start(vm.id, standaloneContext(source));
  assert.equal(await stateNow(), 'running', 'A guest that has shut down late does not start again.');
}

/** How a cutover loses patience with a slow guest, and which run is left to start it again. */
export type SlowEnding = 'cancelled' | 'timed out, and left to cleanup';

/** The source, with a shutdown that ends as soon as the guest is asked, and a guest that goes off while core watches. */
function impatient(
  source: ExportProvider,
  power: PowerControl,
  guest: SlowGuest,
  cancelCutover: (() => void) | undefined,
): ExportProvider {
  let isGoingDown = false;
  const finish = async (): Promise<void> => {
    if (!isGoingDown) return;
    isGoingDown = false;
    await guest.finish();
  };
  const overrides: Partial<ExportProvider> = {
    async getVm(...call) {
      const found = await source.getVm(...call);
      if (cancelCutover) await finish();
      return found;
    },
    power: {
      async shutdown(id, context) {
        const giveUp = new AbortController();
        const shutdown = power.shutdown(id, { ...context, signal: giveUp.signal });
        await untilAsked(guest, shutdown);
        giveUp.abort();
        await shutdown.catch(() => undefined);
        isGoingDown = true;
        cancelCutover?.();
        throw new DroverError(cancelCutover ? 'ABORTED' : 'TIMEOUT', 'The guest is still shutting down.');
      },
      async start(id, context) {
        // A start may wait for the guest or return at once, so the guest goes off a few calls later either way.
        const goOff = async (): Promise<void> => {
          for (let look = 0; isGoingDown && look < 3; look++) await source.getVm(id);
          await finish();
        };
        await settleAll([power.start(id, context), goOff()]);
      },
    },
  };
  return Object.assign(Object.create(source), overrides);
}

export async function restartsSlowGuest(
  { fixture, source, vm }: SlowTrial,
  ending: SlowEnding,
): Promise<void> {
  const { power } = source;
  const guest = power && fixture.slowGuest?.();
  if (!guest) return;
  const isCancelled = ending === 'cancelled';
  const cancel = new AbortController();
  const replica = createReplica({
    source: impatient(source, power, guest, isCancelled ? () => cancel.abort() : undefined),
    target: new MemoryPlatform().target(),
    vm: vm.id,
    store: memoryStore(),
    retry: { attempts: 1 },
    slowGuestWaitMs: isCancelled ? 60_000 : 0,
  });
  await assert.rejects(replica.cutover({ morph: false, signal: cancel.signal }), {
    code: isCancelled ? 'ABORTED' : 'TIMEOUT',
  });
  if (!isCancelled) await replica.cleanup();
  const { powerState } = await source.getVm(vm.id);
  assert.equal(powerState, 'running', `A slow guest is not running after its cutover was ${ending}.`);
  await replica.remove();
}
