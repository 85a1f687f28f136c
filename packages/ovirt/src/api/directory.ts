import type { CallOptions, Choice } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { findNamed } from '@drover/core/toolkit';
import type { Engine } from './engine.js';
import { idOf, type Named, named } from './xml.js';

export const choiceOf = ({ id, name, xml }: Named): Choice => ({
  id,
  name,
  description: xml.text('description'),
});

/** The engine's short lists, each fetched once for the length of a call. */
export class Directory {
  private readonly lists = new Map<string, Promise<Named[]>>();

  constructor(
    readonly engine: Engine,
    readonly call: CallOptions,
  ) {}

  all(path: string): Promise<Named[]> {
    const list =
      this.lists.get(path) ?? this.engine.list(path, this.call).then((things) => things.map(named));
    this.lists.set(path, list);
    return list;
  }

  async byId(path: string, id: string): Promise<Named | undefined> {
    return id ? (await this.all(path)).find((thing) => thing.id === id) : undefined;
  }

  /** Picks what an option names. */
  pick(things: Named[], idOrName: string, noun: string, option: string): Named {
    return findNamed(things, idOrName, { noun, where: this.engine.connection.url, option });
  }

  /** The domains that can hold the disks of a cluster's machines now. */
  async domainsOf(cluster: Named): Promise<Named[]> {
    const domains = await this.all(urlPath`/datacenters/${idOf(cluster.xml, 'data_center')}/storagedomains`);
    return domains.filter(
      ({ xml }) =>
        /^(data|managed_block_storage)$/.test(xml.text('type') ?? '') && xml.text('status') === 'active',
    );
  }
}
