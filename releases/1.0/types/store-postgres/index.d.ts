import { StateStore } from '../core/index.js';

/** Options of {@link postgresStore}. */
interface PostgresStoreOptions {
    /**
     * Such as `postgres://drover@db.example/drover?sslmode=verify-full&sslrootcert=ca.pem`. What it leaves out comes from
     * the `PG…` variables and `~/.pgpass`. `sslmode=no-verify` accepts any certificate.
     */
    url: string;
    /** Holds the tables, and is created if need be. Default `drover`. */
    schema?: string | undefined;
    /**
     * How long the lease of a silent process lasts, by the server's clock, and so how long a run waits out an outage.
     * Default 60,000. The lease of a dead process on this host ends at once.
     */
    leaseExpiryMs?: number | undefined;
    /** One more renews the leases. Default 10. */
    maxConnections?: number | undefined;
    /** For each connection and each statement. Default 15,000. */
    timeoutMs?: number | undefined;
}

/** A state store that any number of processes and hosts can share. */
interface PostgresStore extends StateStore {
    /** Ends its connections, which keep no process alive, and stops the runs that still use it. Safe to repeat. */
    close(): Promise<void>;
}
/**
 * Keeps state in PostgreSQL. It connects at its first call, which also creates or upgrades the tables.
 *
 * Calls throw the retryable `STORE_UNAVAILABLE` while the server is away, `AUTH_FAILED`, `UNTRUSTED_HOST`,
 * `PERMISSION_DENIED`, `INVALID_STATE` for a newer schema, or `UNSUPPORTED` if commits are not durable.
 *
 * @throws `INVALID_INPUT`
 */
declare function postgresStore(options: PostgresStoreOptions): PostgresStore;

export { postgresStore };
export type { PostgresStore, PostgresStoreOptions };
