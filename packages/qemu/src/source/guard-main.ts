// The program that ends a moment once the process that made it has died. See guard.ts.
import { retry } from '@drover/core/toolkit';
import { endMoment } from './end-moment.js';
import type { Moment } from './hypervisor.js';
import { hypervisorAt } from './hypervisor-at.js';
import type { QemuSourceConnection } from './options.js';

// A service manager asks all that is left to stop, and then gives it time.
for (const signal of ['SIGHUP', 'SIGINT', 'SIGTERM']) process.on(signal, () => undefined);

const { connection, moment }: { connection: QemuSourceConnection; moment: Moment } = JSON.parse(
  process.env.GUARD_TASK ?? '',
);
const context = { signal: new AbortController().signal, emit: () => undefined };
const settleMs = process.argv[2] === 'fixed' ? 0 : 2000;
await retry(() => endMoment(hypervisorAt(connection), moment, context, settleMs), {
  attempts: 6,
  delayMs: 1000,
});
