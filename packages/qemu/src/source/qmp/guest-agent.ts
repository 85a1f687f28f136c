import { closing } from '@drover/core/toolkit';
import { z } from 'zod';
import { JsonChannel } from '../../control/json-channel.js';
import { unlessRefused } from '../../control/qmp.js';
import type { GuestFacts } from '../hypervisor.js';

const interfacesSchema = z.array(
  z.object({
    name: z.string(),
    'hardware-address': z.string().optional(),
    'ip-addresses': z.array(z.object({ 'ip-address': z.string(), prefix: z.int() })).default([]),
  }),
);

/** @param patienceMs How long the agent may take to show that it is there. */
export async function withAgent<T>(
  socketPath: string,
  patienceMs: number,
  work: (agent: JsonChannel) => Promise<T>,
): Promise<T> {
  return closing(await JsonChannel.open(socketPath, `The guest agent at ${socketPath}`), async (agent) => {
    // This byte makes it drop half a command that an earlier client left.
    agent.write(Buffer.of(0xff));
    await agent.execute('guest-ping', {}, patienceMs);
    return work(agent);
  });
}

/** @throws While the guest is frozen. */
export async function askGuest(agent: JsonChannel): Promise<GuestFacts> {
  const os = await agent.query(
    'guest-get-osinfo',
    z.object({ id: z.string().optional(), 'pretty-name': z.string().optional() }),
  );
  const interfaces =
    (await unlessRefused(agent.query('guest-network-get-interfaces', interfacesSchema))) ?? [];
  return {
    osId: os.id,
    osName: os['pretty-name'],
    interfaces: interfaces.map((each) => ({
      name: each.name,
      mac: each['hardware-address'],
      addresses: each['ip-addresses'].map((ip) => ({ address: ip['ip-address'], prefixLength: ip.prefix })),
    })),
  };
}
