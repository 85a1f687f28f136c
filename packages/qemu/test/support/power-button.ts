import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { vi } from 'vitest';

/** The guest's last act: it writes "sleep, state S5" to the ACPI port, which exists once the firmware has set it up. */
export function turnOff(machine) {
  const tryOnce = async () => {
    if ((await machine.query('query-status')).status !== 'running') return;
    await machine.monitor('o /h 0x604 0x2000');
    throw new Error('It still runs.');
  };
  return vi.waitFor(tryOnce, { timeout: 60_000, interval: 20 });
}

/** Stands in for a guest that obeys its power button, which it hears of on a second QMP socket. Gives `slowGuest`. */
export async function obeyPowerButton(machine, socketPath) {
  const obey = () => turnOff(machine).catch(() => {});
  let onPress = obey;
  const socket = connect(socketPath).on('error', () => {});
  const lines = createInterface(socket).on('error', () => {});
  await once(lines, 'line');
  socket.write('{"execute": "qmp_capabilities"}\n');
  await once(lines, 'line');
  lines.on('line', (line) => JSON.parse(line).event === 'POWERDOWN' && onPress());
  return () => ({
    asked: new Promise((resolve) => {
      onPress = resolve;
    }),
    async finish() {
      onPress = obey;
      await turnOff(machine);
    },
  });
}
