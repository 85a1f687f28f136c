import { standaloneContext } from '@drover/core/toolkit';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { refuse } from '../../../test/support/refusals.js';
import { exporting, instanceOf, sourceOn } from './support/cluster.js';

async function powered() {
  const { sim, source, machine, setStrategy } = await exporting();
  const conflicts = (reason, count = Infinity) => {
    let left = count;
    sim.intercept = ({ place }) => void (place?.verb === 'update' && left-- > 0 && refuse(409, reason));
  };
  const power = (action) => source.power[action](machine.metadata.uid, standaloneContext(source));
  return { sim, machine, conflicts, power, setStrategy, phase: () => instanceOf(sim)?.status.phase };
}

test("a stop or a start that crosses a controller's change is asked for again, and a repeat is no error", async () => {
  const { conflicts, power, phase } = await powered();
  for (const [action, expected] of [
    ['shutdown', undefined],
    ['start', 'Running'],
  ]) {
    conflicts('jsonpatch test operation does not apply', 2);
    await power(action);
    expect(phase()).toBe(expected);
    await power(action);
  }
});

test('a stop or a start that is refused fails with the reason, and is not waited for', async () => {
  const { conflicts, power, setStrategy } = await powered();
  conflicts('VM recovery required');
  await failsWith(power('shutdown'), 'PLATFORM_FAILED', 'recovery required');
  setStrategy('Halted');
  await failsWith(power('start'), 'PLATFORM_FAILED', 'recovery required');
});

test.each(['Always', 'Once', 'Manual'])(
  'another process starts a machine again with its strategy %s',
  async (strategy) => {
    const { sim, machine, power, setStrategy, phase } = await powered();
    setStrategy(strategy);
    sim.fails = (what) => what === 'tidy instance';
    await power('shutdown');
    expect(phase()).toBe('Succeeded');
    // The ended instance goes, and with it any stop request, only once someone waits for that.
    sim.intercept = ({ place }) => {
      if (place.verb === 'watch') sim.fails = () => false;
    };
    const other = sourceOn(sim);
    await other.power.start(machine.metadata.uid, standaloneContext(other));
    expect([phase(), machine.spec.runStrategy, machine.metadata.annotations ?? {}]).toEqual([
      'Running',
      strategy,
      {},
    ]);
  },
);

test('a guest that outlasts its grace period is given operation_timeout_seconds more, not a day', async () => {
  const { sim, machine } = await powered();
  sim.fails = (what) => what === 'shutdown';
  const source = sourceOn(sim, {}, { operation_timeout_seconds: 5 });
  const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  onTestFinished(() => clock.mockRestore());
  sim.intercept = ({ place }) => {
    if (place.verb !== 'watch') return undefined;
    clock.mockReturnValue(performance.now() + 10_000);
    return { text: '' };
  };
  const shutdown = source.power.shutdown(machine.metadata.uid, standaloneContext(source));
  await failsWith(shutdown, 'TIMEOUT', /after 50 s.*operation_timeout_seconds/);
});
