import type { PowerState } from '@drover/core';
import { z } from 'zod';

export const GiB: number = 2 ** 30;

type Maybe<T> = T | null | undefined;

/** Every object has a name of several parts. */
export interface Named {
  name: string;
}

/** A volume or a snapshot of one. */
export interface Stored extends Named {
  /** In bytes. */
  size: number;
  /** In lower case. */
  status: string;
  status_detail?: Maybe<string>;
  properties?: Maybe<string[]>;
  snapshot_id?: Maybe<string>;
  description?: Maybe<string>;
  tags: string[];
}

export interface Attachment extends Named {
  index: number;
  storage_volume_name: string;
  state?: Maybe<string>;
}

export interface Interface {
  /** Absent on the shared network. */
  ipnetwork?: Maybe<string>;
  /** The MAC. */
  address?: Maybe<string>;
  ip?: Maybe<string>;
}

export interface Instance extends Named {
  state: string;
  shape: string;
  desired_state?: Maybe<string>;
  error_reason?: Maybe<string>;
  label?: Maybe<string>;
  platform?: Maybe<string>;
  imagelist?: Maybe<string>;
  ip?: Maybe<string>;
  vcable_id?: Maybe<string>;
  tags: string[];
  boot_order: number[];
  storage_attachments: Attachment[];
  networking?: Maybe<Record<string, Interface>>;
  attributes?: Maybe<{
    /** By `nimbula_vcable-eth0` and so on. An address is a MAC and an IP. */
    network?: Maybe<Record<string, { address: string[] }>>;
    nimbula_orchestration?: Maybe<string>;
  }>;
}

const text = z.string().nullish();
const listOf = <T>(item: z.ZodType<T>): z.ZodType<T[]> =>
  z
    .array(item)
    .nullish()
    .transform((items) => items ?? []);

export const namedSchema: z.ZodType<Named> = z.object({ name: z.string() });

export const storedSchema: z.ZodType<Stored> = z.object({
  name: z.string(),
  size: z.coerce.number(),
  status: z.string().toLowerCase(),
  status_detail: text,
  properties: z.array(z.string()).nullish(),
  snapshot_id: text,
  description: text,
  tags: listOf(z.string()),
});

export const attachmentSchema: z.ZodType<Attachment> = z.object({
  name: z.string(),
  index: z.coerce.number(),
  storage_volume_name: z.string(),
  state: text,
});

export const instanceSchema: z.ZodType<Instance> = z.object({
  name: z.string(),
  state: z.string(),
  shape: z.string(),
  desired_state: text,
  error_reason: text,
  label: text,
  platform: text,
  imagelist: text,
  ip: text,
  vcable_id: text,
  tags: listOf(z.string()),
  boot_order: listOf(z.coerce.number()),
  storage_attachments: listOf(attachmentSchema),
  networking: z.record(z.string(), z.object({ ipnetwork: text, address: text, ip: text })).nullish(),
  // Users may put anything here.
  attributes: z
    .object({
      network: z
        .record(z.string(), z.object({ address: listOf(z.string()) }))
        .nullish()
        .catch(undefined),
      nimbula_orchestration: text.catch(undefined),
    })
    .nullish(),
});

/** What stands between an instance's owner and its id. */
export const shortNameOf = ({ name }: Named): string => name.split('/').slice(3, -1).join('/') || name;

/** A guest runs until its shutdown has ended, and an instance that is to start is not stopped. */
export function powerStateOf({ state, desired_state }: Instance): PowerState {
  if (state === 'running' || state === 'stopping') return 'running';
  return state === 'shutdown' && desired_state !== 'running' ? 'stopped' : 'unknown';
}

/** An instance's interfaces in the guest's order, with what the platform has filled in. */
export function interfacesOf({ networking, attributes, ip }: Instance): [string, Interface][] {
  const entries = Object.entries(networking ?? {}).sort(([a], [b]) => a.localeCompare(b));
  return entries.map(([device, given]) => {
    const [mac, assigned] = attributes?.network?.[`nimbula_vcable-${device}`]?.address ?? [];
    const known = [given.ip, assigned, entries.length === 1 ? ip : undefined];
    return [
      device,
      { ...given, address: given.address || mac, ip: known.find((each) => each && each !== '0.0.0.0') },
    ];
  });
}
