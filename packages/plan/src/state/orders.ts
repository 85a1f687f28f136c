import type { CallOptions } from '@drover/core';
import { retry, storedDocument } from '@drover/core/toolkit';
import { z } from 'zod';
import type { PlanSetup } from '../setup.js';

/** What someone has asked of a plan, maybe from another process. Times are in milliseconds since 1970. */
export interface Order {
  verb: 'cutover' | 'cancel';
  /** The machine's key. Absent for all of them. */
  vm?: string | undefined;
  at: number;
  givenAt: number;
}

const order = z.object({
  verb: z.enum(['cutover', 'cancel']),
  vm: z.string().optional(),
  at: z.number(),
  givenAt: z.number(),
});
const document = storedDocument<{ orders: Order[] }>('orders', z.object({ orders: z.array(order) }));

/** They have a key of their own, since a run holds the lease of the plan's. */
async function changeOrders(
  { store, id }: PlanSetup,
  change: (orders: Order[]) => Order[],
  { signal }: CallOptions,
): Promise<void> {
  const lease = await retry(() => store.acquire(`${id}.orders`, { signal }), {
    attempts: 10,
    delayMs: 10,
    signal,
  });
  try {
    const orders = change((await document.load(lease))?.orders ?? []);
    await (orders.length > 0 ? document.save(lease, { orders }) : lease.delete([document.name]));
  } finally {
    await lease.release();
  }
}

/** It replaces those of its verb for the same machines. */
export function giveOrder(setup: PlanSetup, given: Order, call: CallOptions): Promise<void> {
  const stays = ({ verb, vm }: Order): boolean => verb !== given.verb || vm !== (given.vm ?? vm);
  return changeOrders(setup, (orders) => [...orders.filter(stays), given], call);
}

export const dropOrders = (setup: PlanSetup, call: CallOptions): Promise<void> =>
  changeOrders(setup, () => [], call);

/** The orders as they were last read. */
export class Orders {
  private content: Uint8Array = new Uint8Array();
  private known = new Map<string, Order>();

  constructor(private readonly setup: PlanSetup) {}

  /** Says whether they have changed. */
  async read(): Promise<boolean> {
    const content = await this.setup.store.peek(`${this.setup.id}.orders`, document.name);
    if (!content || Buffer.compare(content, this.content) === 0) return false;
    this.content = content;
    this.known = new Map(document.decode(content).orders.map((each) => [`${each.verb} ${each.vm}`, each]));
    return true;
  }

  /** One that was given no later than `usedUpAt` has had its effect. */
  find(verb: Order['verb'], key: string, usedUpAt: number): Order | undefined {
    const found = this.known.get(`${verb} ${key}`) ?? this.known.get(`${verb} undefined`);
    return found && found.givenAt > usedUpAt ? found : undefined;
  }
}
