import type { CallOptions, Choices } from '@drover/core';
import { listAll, type Managed, retrieve, unescapeName } from '../api/properties.js';
import { type Ref, readRef } from '../api/soap.js';
import type { Vim } from '../api/vim.js';

export interface Datastore {
  ref: Ref;
  name: string;
  /** In upper case: `VMFS`, `NFS`, `NFS41`, `VSAN`, `VVOL` or `PMEM`. */
  type: string;
}

const wanted = {
  Datastore: ['name', 'summary'],
  Network: ['name', 'summary'],
  DistributedVirtualPortgroup: ['name', 'key'],
  OpaqueNetwork: ['name', 'summary'],
};

/** The datastores and networks that machines refer to, each fetched once. */
export class Places {
  readonly datastores = new Map<string, Datastore>();
  /** By moRef, and by the key that a NIC names a distributed or NSX network with. */
  readonly networks = new Map<string, string>();
  private readonly asked = new Set<string>();

  add(place: Managed): void {
    const { ref, name } = place;
    if (ref.type === 'Datastore')
      this.datastores.set(ref.id, { ref, name, type: place.text('summary.type')?.toUpperCase() ?? '' });
    else
      for (const key of [ref.id, place.text('key'), place.text('summary.opaqueNetworkId')])
        if (key) this.networks.set(key, name);
  }

  async load(vim: Vim, machines: readonly Managed[], options: CallOptions): Promise<void> {
    const from: Ref[] = [];
    for (const value of machines.flatMap((each) => [...each.list('datastore'), ...each.list('network')])) {
      const ref = readRef(value);
      if (ref && !this.asked.has(ref.id)) from.push(ref);
      if (ref) this.asked.add(ref.id);
    }
    const types = Object.entries(wanted).filter(([type]) => from.some((ref) => ref.type === type));
    for (const place of await retrieve(vim, { from, wanted: Object.fromEntries(types) }, options))
      this.add(place);
  }
}

/** The names from the top down to an object's datacenter, which may be in folders. */
export async function datacenterPath(vim: Vim, ref: Ref, options: CallOptions): Promise<string[]> {
  const step = { type: 'ManagedEntity', path: 'parent', repeats: true };
  const above = await retrieve(
    vim,
    { from: [ref], step, wanted: { ManagedEntity: ['name', 'parent'] } },
    options,
  );
  const parentOf = (child: Managed): Managed | undefined =>
    above.find((each) => each.ref.id === child.text('parent'));
  const names: string[] = [];
  // The root folder, which alone has no parent, is no part of a path.
  for (let at = above.find((each) => each.ref.type === 'Datacenter'); at?.text('parent'); at = parentOf(at))
    names.unshift(at.name);
  return names;
}

/** A file's path inside its datastore. A datastore's name may itself hold brackets. */
export function pathInDatastore(fileName: string, datastore: Datastore): string {
  const ends = [...fileName.matchAll(/\] ?/g)];
  const isName = (text: string): boolean => [text, unescapeName(text)].includes(datastore.name);
  const end = ends.find(({ index }) => isName(fileName.slice(1, index))) ?? ends[0];
  return end ? fileName.slice(end.index + end[0].length) : fileName;
}

export async function listChoices(vim: Vim, options: CallOptions = {}): Promise<Partial<Choices>> {
  const choices: Pick<Choices, 'networks' | 'storage'> = { networks: [], storage: [] };
  for await (const page of listAll(vim, { Datastore: wanted.Datastore, Network: ['name'] }, options))
    for (const place of page) {
      // Maps go by name, which several datacenters may share.
      const [list, { name }] = [place.ref.type === 'Datastore' ? choices.storage : choices.networks, place];
      if (!list.some(({ id }) => id === name))
        list.push({ id: name, name, description: place.text('summary.type') });
    }
  return choices;
}
