import assert from 'node:assert/strict';
import type { ExportProvider, Vm } from '@drover/core';
import { standaloneContext } from '@drover/core/toolkit';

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
