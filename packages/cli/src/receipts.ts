import { createHash } from 'node:crypto';
import { type Deployment, deployedVmSchema, type Lease, type Provider, type StateStore } from '@drover/core';
import {
  closing,
  createMutex,
  mapConcurrently,
  retry,
  storedDocument,
  takeLease,
} from '@drover/core/toolkit';
import { z } from 'zod';

/** What `migrate` or `deploy` notes of a machine, from just before it makes that until the whole command has succeeded. */
export interface Receipt {
  /** The machine's id at the source. */
  vm: string;
  /** The name that was asked of the target. */
  name: string;
  /** Whether that came from `--name`. */
  isNamed: boolean;
  /** Finds the deployment in the replica's state, if the command was killed before it could note that here. */
  requestId: string;
  /** A digest of the flags that decide what is on the machine's disks. */
  terms: string;
  /** When the source was as the machine holds it, in ISO 8601. */
  takenAt?: string | undefined;
  /** A digest of how the source's files were then. */
  fingerprint?: string | undefined;
  deployment?: Deployment | undefined;
  /** Whether a command for some machines has succeeded with it, while one for more had yet to. */
  isReported?: boolean | undefined;
}

/** Names a receipt. */
export type ReceiptId = Pick<Receipt, 'vm' | 'name'>;

const schema: z.ZodType<Receipt> = z.object({
  vm: z.string(),
  name: z.string(),
  isNamed: z.boolean(),
  requestId: z.string(),
  terms: z.string(),
  takenAt: z.string().optional(),
  fingerprint: z.string().optional(),
  deployment: z
    .custom<Deployment>((value) => deployedVmSchema.safeParse(Object(value).vm).success)
    .optional(),
  isReported: z.boolean().optional(),
});

export const digestOf = (value: unknown): string =>
  createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 24);

const prefix = 'receipt/';
const documentOf = ({ vm, name }: ReceiptId) => storedDocument(prefix + digestOf([vm, name]), schema);

/** The receipts of one source and target. They have a key of their own, since they outlive a migration's replica. */
export class Receipts {
  private readonly key: string;
  private readonly inTurn = createMutex();

  constructor(
    private readonly store: StateStore,
    ...endpoints: [source: Provider, target: Provider]
  ) {
    this.key = `made.${digestOf(endpoints.map(({ name, endpoint }) => [name, endpoint]))}`;
  }

  async find(id: ReceiptId): Promise<Receipt | undefined> {
    const document = documentOf(id);
    const content = await this.store.peek(this.key, document.name);
    return content && document.decode(content);
  }

  async all(): Promise<Receipt[]> {
    return (await this.store.keys()).includes(this.key) ? this.change((lease) => this.read(lease)) : [];
  }

  save(receipt: Receipt): Promise<void> {
    return this.change((lease) => documentOf(receipt).save(lease, receipt));
  }

  async drop(ids: ReceiptId[]): Promise<void> {
    if (ids.length > 0) await this.change((lease) => lease.delete(ids.map((id) => documentOf(id).name)));
  }

  /** After a command has succeeded. Its receipts stay while an unfinished command for more machines may need them. */
  settle(ids: ReceiptId[]): Promise<void> {
    const mine = new Set(ids.map((id) => documentOf(id).name));
    return this.change(async (lease) => {
      const made = (await this.read(lease)).filter(({ deployment }) => deployment);
      const isMine = (receipt: Receipt): boolean => mine.has(documentOf(receipt).name);
      if (made.every((each) => each.isReported || isMine(each)))
        return lease.delete(made.map((each) => documentOf(each).name));
      for (const each of made.filter(isMine))
        await documentOf(each).save(lease, { ...each, isReported: true });
    });
  }

  private async read(lease: Lease): Promise<Receipt[]> {
    const load = (name: string) => storedDocument(name, schema).load(lease);
    return (await mapConcurrently((await lease.list(prefix)).sort(), 8, load)).flatMap((each) => each ?? []);
  }

  /** Another command holds the lease only for a moment. */
  private change<T>(work: (lease: Lease) => Promise<T>): Promise<T> {
    return this.inTurn(async () => {
      const lease = await retry(() => takeLease(this.store, this.key), { attempts: 10, delayMs: 10 });
      return closing({ close: () => lease.release() }, () => work(lease));
    });
  }
}
