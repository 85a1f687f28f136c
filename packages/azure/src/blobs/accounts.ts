import type { StorageAccount } from '@azure/arm-storage';
import { type CallOptions, DroverError } from '@drover/core';
import { timeLimitOf } from '@drover/core/http';
import { type Renewable, renewable } from '@drover/core/toolkit';
import { z } from 'zod';
import { all, type Cloud, sdk } from '../api/cloud.js';
import { pick } from '../api/directory.js';
import { addressOf, locationOf, type Place } from '../api/ids.js';
import { type Access, PageBlob } from './page-blob.js';

/** A blob, a snapshot of one, or a container. It holds no secret. */
export type BlobRef = {
  /** The id of the storage account. */
  account: string;
  url: string;
};

export const blobRefSchema: z.ZodType<BlobRef> = z.object({ account: z.string(), url: z.string() });

/** A container that may not exist yet. */
export interface Container extends BlobRef {
  /** Such as `Standard_LRS`. */
  type: string;
}

export interface ContainerOptions {
  storage_account_name?: string | undefined;
  storage_container_name?: string | undefined;
}

const hourMs = 60 * 60_000;

/** Finds storage accounts, and signs for their blobs. Their keys never leave Azure. */
export class Accounts {
  private readonly access = new Map<string, Renewable<Access>>();

  constructor(private readonly cloud: Cloud) {}

  async list(call: CallOptions): Promise<StorageAccount[]> {
    return all((await this.cloud.storage()).storageAccounts.list(sdk(call)));
  }

  /** With a slash at its end. */
  urlOf({ name, primaryEndpoints }: StorageAccount): string {
    const { storageSuffix } = this.cloud.endpoints;
    const url = primaryEndpoints?.blob ?? (storageSuffix && `https://${name}.blob.${storageSuffix}`);
    if (url) return url.replace(/\/?$/, '/');
    throw new DroverError(
      'INVALID_INPUT',
      `The storage account ${name} states no URL for blobs. Set suffixes.storage_endpoint.`,
    );
  }

  /** The container that the options name. */
  async containerIn(place: Place, options: ContainerOptions, call: CallOptions): Promise<Container> {
    const { storage_account_name: wanted, storage_container_name: container = 'drover' } = options;
    if (!wanted)
      throw new DroverError(
        'INVALID_INPUT',
        'Page blobs need a storage account. Name one in storage_account_name.',
      );
    const accounts = (await this.list(call))
      .filter(({ location }) => locationOf(location) === place.location)
      .map((each) => ({ ...each, id: each.id ?? '', name: each.name ?? '' }));
    const account = pick(accounts, wanted, {
      noun: 'storage account',
      where: place.location,
      option: 'storage_account_name',
    });
    if (
      account.isHnsEnabled ||
      !/^Storage(V2)?$/.test(account.kind ?? 'Storage') ||
      /ZRS$/.test(account.sku?.name ?? '')
    )
      throw new DroverError(
        'UNSUPPORTED',
        `storage_account_name: ${account.name} cannot hold disks. Name a general-purpose account without zone redundancy or a hierarchical namespace.`,
      );
    return {
      account: account.id,
      url: `${this.urlOf(account)}${container}`,
      type: account.sku?.name ?? 'Standard_LRS',
    };
  }

  blob({ account, url }: BlobRef): PageBlob {
    const access = this.access.get(account) ?? renewable(() => this.sign(account));
    this.access.set(account, access);
    return new PageBlob(this.cloud, url, access, url);
  }

  private async sign(account: string): Promise<{ value: Access; lifetimeMs: number }> {
    const { storageAccounts } = await this.cloud.storage();
    const address = addressOf(account);
    if ((await storageAccounts.getProperties(...address)).allowSharedKeyAccess === false)
      return { value: { sas: '', scope: 'https://storage.azure.com/.default' }, lifetimeMs: hourMs };
    // Azure reads the source of a copy with it, for as long as that takes.
    const copyMs = timeLimitOf(this.cloud.connection, { copiesData: true }).seconds * 1000;
    const { accountSasToken: sas = '' } = await storageAccounts.listAccountSAS(...address, {
      services: 'b',
      resourceTypes: 'co',
      permissions: 'rwdlc',
      sharedAccessExpiryTime: new Date(Date.now() + hourMs + copyMs),
    });
    keepSignature(this.cloud, sas);
    return { value: { sas }, lifetimeMs: hourMs };
  }
}

/** Has the signature in a URL or query blanked in events and errors. */
export function keepSignature(cloud: Cloud, sas: string): void {
  const signature = /(?:^|[?&])sig=([^&]+)/.exec(sas)?.[1];
  if (signature) cloud.keepSecret(signature);
}
