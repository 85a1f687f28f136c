import { DroverError } from '@drover/core';
import { identifyProcess, isProcessAlive, type ProcessIdentity } from '@drover/core/toolkit';
import type { Database } from './database.js';

interface Row {
  id: string;
  holder: ProcessIdentity;
  expired: boolean;
}

const attempts = 5;

const busy = (key: string, who: string): DroverError =>
  new DroverError('LEASE_HELD', `${who} is working on "${key}". Wait for it or stop it.`, {
    retryable: true,
  });

/**
 * A row for each lease. One that is taken from a silent holder stays, marked as ousted, until that holder releases it
 * or is seen to be dead.
 */
export class LeaseTable {
  private readonly table: string;
  private readonly expiry: string;

  constructor(
    private readonly database: Database,
    expiryMs: number,
  ) {
    this.table = `${database.schema}.leases`;
    this.expiry = `now() + interval '${expiryMs} milliseconds'`;
  }

  /**
   * @returns The ids of the key's ousted leases.
   * @throws `LEASE_HELD`
   */
  async take(id: string, key: string): Promise<string[]> {
    const holder = await identifyProcess();
    for (let attempt = 0; attempt < attempts; attempt++) {
      const taken = await this.database.rows(
        `insert into ${this.table} (id, key, holder, expires_at) values ($1, $2, $3, ${this.expiry})
         on conflict (key) where not ousted do nothing returning id`,
        [id, key, holder],
      );
      // The insert's own snapshot may be older than the ousting that made room for it.
      if (taken.length > 0) return (await this.living(key, true)).map((row) => row.id);
      const [rival] = await this.living(key, false);
      if (rival && !rival.expired)
        throw busy(key, `Process ${rival.holder.pid} on ${rival.holder.scope.split(' ')[0]}`);
      if (rival)
        await this.database.rows(
          `update ${this.table} set ousted = true where id = $1 and expires_at < now()`,
          [rival.id],
        );
    }
    throw busy(key, 'One process after another');
  }

  /** @returns Those that are still held. */
  async renew(ids: string[]): Promise<Set<string>> {
    const held = `select id from ${this.table} where id = any($1) and not ousted`;
    // A write under way has its row locked, and renews it too.
    const rows = await this.database.rows<{ id: string }>(
      `with renewed as (
         update ${this.table} set expires_at = ${this.expiry} where id in (${held} for update skip locked)
       ) ${held}`,
      [ids],
    );
    return new Set(rows.map(({ id }) => id));
  }

  /** A key without records has nothing left for ousted leases to harm, so its holder takes them along. */
  async release(id: string): Promise<void> {
    await this.database.rows(
      `with own as (delete from ${this.table} where id = $1 returning key, ousted)
       delete from ${this.table} old using own
       where old.key = own.key and old.ousted and not own.ousted
         and not exists (select from ${this.database.schema}.records where key = own.key)`,
      [id],
    );
  }

  /**
   * Runs `change`, whose own values start at `$3`, only if the lease is held and has written in no later epoch. The
   * lease's row is locked until it commits, so a takeover comes wholly before it or after.
   *
   * @param change Reads the key from the table `held`, which is empty otherwise.
   */
  async fenced(id: string, epoch: number, change: string, values: unknown[]): Promise<boolean> {
    const held = await this.database.rows(
      `with held as (
         update ${this.table} set epoch = $2, expires_at = ${this.expiry}
         where id = $1 and not ousted and epoch <= $2 returning key
       ), changed as (${change}) select from held`,
      [id, epoch, ...values],
    );
    return held.length > 0;
  }

  /** Deletes the rows of processes that have died on this host or with its last boot, and gives the others. */
  private async living(key: string, ousted: boolean): Promise<Row[]> {
    const rows = await this.database.rows<Row>(
      `select id, holder, expires_at < now() as expired from ${this.table}
       where key = $1 and ${ousted ? 'ousted' : 'not ousted'}`,
      [key],
    );
    const living: Row[] = [];
    for (const row of rows) {
      if ((await isProcessAlive(row.holder, { isSilent: row.expired })) !== false) living.push(row);
      else await this.database.rows(`delete from ${this.table} where id = $1`, [row.id]);
    }
    return living;
  }
}
