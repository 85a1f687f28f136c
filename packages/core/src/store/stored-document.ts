import { z } from 'zod';
import { DroverError } from '../errors.js';
import type { Records } from './state-store.js';

/** A JSON record that carries its format version. */
export interface StoredDocument<T> {
  readonly name: string;
  /** @throws `INVALID_STATE` */
  decode(content: Uint8Array): T;
  load(records: Records): Promise<T | undefined>;
  save(records: Records, value: T): Promise<void>;
}

const formatVersion = 1;
const versioned = z.object({ formatVersion: z.int() });

/** Describes the record `name`. */
export function storedDocument<T extends object>(name: string, schema: z.ZodType<T>): StoredDocument<T> {
  const unlessDamaged = <V>(read: () => V): V => {
    try {
      return read();
    } catch (cause) {
      throw new DroverError(
        'INVALID_STATE',
        `The stored record "${name}" is damaged. Restore the state from a backup, or start again with new state.`,
        { cause },
      );
    }
  };
  const decode = (content: Uint8Array): T => {
    const json: unknown = unlessDamaged(() => JSON.parse(Buffer.from(content).toString()));
    const found = unlessDamaged(() => versioned.parse(json)).formatVersion;
    if (found !== formatVersion) {
      throw new DroverError(
        'INVALID_STATE',
        `The stored record "${name}" has format ${found}, and this release reads ${formatVersion}. Upgrade Drover.`,
      );
    }
    return unlessDamaged(() => schema.parse(json));
  };
  return {
    name,
    decode,
    async load(records) {
      const content = await records.get(name);
      return content && decode(content);
    },
    save: (records, value) => records.put([[name, Buffer.from(JSON.stringify({ formatVersion, ...value }))]]),
  };
}
