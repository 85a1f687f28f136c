import { randomUUID } from 'node:crypto';
import { DroverError } from '@drover/core';

export const faultKinds = ['kill', 'refusal', 'lost reply', 'cancel', 'full disk', 'dead target'] as const;

/** One run of Drover. Its calls to the platforms and the store pass a gate, where one of them meets the fault. */
export class Process {
  readonly cancel = new AbortController();
  /** The call that met the fault, as `side.method`. */
  struck: string | undefined;
  readonly calls: string[] = [];

  constructor(
    readonly fault: { kind: (typeof faultKinds)[number]; at: number } | undefined,
    private readonly isSpared: (call: string) => boolean,
  ) {}

  get isKilled() {
    return this.fault?.kind === 'kill' && this.struck !== undefined;
  }

  async pass(call: string, work) {
    const isNow = this.calls.push(call) - 1 === this.fault?.at;
    if (isNow) this.struck = call;
    const kind = this.struck && this.fault?.kind;
    // A kill lets its own call take effect at every other position.
    if (kind === 'kill' && isNow && this.calls.length % 2 === 0) await work().catch(() => undefined);
    if (kind === 'kill') throw new Error('Killed.');
    if (this.isSpared(call)) return work();
    if (kind === 'full disk' && call === 'store.put') throw new DroverError('NO_SPACE', 'The disk is full.');
    if (kind === 'dead target' && call.startsWith('target.')) {
      if (isNow) await work().catch(() => undefined);
      throw new DroverError('CONNECTION_FAILED', 'The target is silent.', { retryable: true });
    }
    if (isNow && kind === 'refusal') throw new DroverError('PLATFORM_FAILED', 'Refused.');
    const result = await work();
    if (isNow && kind === 'cancel') this.cancel.abort();
    if (isNow && kind === 'lost reply')
      throw new DroverError('CONNECTION_FAILED', 'Lost.', { retryable: true });
    return result;
  }
}

type Pass = Process['pass'];

const opens = ['connect', 'openReader', 'openWriter'];
const ungated = ['extents', 'listVms', 'machineName', 'close'];

/** The object with its asynchronous methods behind the gate, and so with those of the disks that it opens. */
export function gated(side: string, inner, pass: Pass) {
  const gatedMethod =
    (name, method) =>
    async (...args) => {
      if (!opens.includes(name)) return pass(`${side}.${name}`, async () => method.apply(inner, args));
      let opened: { close(): Promise<void> } | undefined;
      await pass(`${side}.${name}`, async () => {
        opened = await method.apply(inner, args);
      }).catch(async (error) => {
        await opened?.close();
        throw error;
      });
      return gated(side, opened, pass);
    };
  return new Proxy(inner, {
    get(_, name: string) {
      const member = inner[name];
      if (name === 'power') return gated(side, member, pass);
      if (typeof member !== 'function') return member;
      return ungated.includes(name) ? member.bind(inner) : gatedMethod(name, member);
    },
  });
}

/** A store of the records under one key, which tells of each change. */
export function gatedStore(
  key: string,
  records: Map<string, Uint8Array>,
  pass: Pass,
  onChange: (name: string) => void,
) {
  const lease = {
    ousted: [],
    get: async (name) => records.get(name),
    list: async (prefix) => [...records.keys()].filter((name) => name.startsWith(prefix)),
    async put(entries) {
      for (const [name, content] of entries)
        await pass('store.put', async () => records.set(name, content) && onChange(name));
    },
    async delete(names) {
      for (const name of names)
        await pass('store.delete', async () => records.delete(name) && onChange(name));
    },
    release: async () => undefined,
  };
  return {
    acquire: async () => ({ ...lease, id: randomUUID(), signal: new AbortController().signal }),
    peek: async (wanted, name) => (wanted === key ? records.get(name) : undefined),
    keys: async () => [key],
  };
}
