import { z } from 'zod';
import { CallOptions, DroverError } from './index.js';
import { Shape } from './options.js';
import { Socket } from 'node:net';
import { X509Certificate } from 'node:crypto';
import { IncomingHttpHeaders } from 'node:http';

/** A reply of any status. Its body must be read to the end in one way, or be discarded. */
interface HttpReply {
    status: number;
    headers: IncomingHttpHeaders;
    /** What the server showed. Absent without TLS. */
    certificate: X509Certificate | undefined;
    /** Whether it came over a connection that had carried an earlier request. */
    isReused: boolean;
    body: AsyncIterable<Buffer>;
    /** How much came for the request's `into`, in place of `body`. What does not fit is dropped. */
    filledBytes?: number | undefined;
    /** Drops the rest, and the connection with it. Safe to repeat. */
    discard(): void;
}
/**
 * Reads a body into memory.
 *
 * @param maxBytes Default 256 MiB.
 */
declare function collect({ body }: HttpReply, maxBytes?: number): Promise<Buffer>;
/** The parts of a request for the bytes at `offset` that fill `buffer`. Give its reply to {@link confirmRange}. */
declare const rangeRequest: (buffer: Uint8Array, offset: number) => {
    headers: Record<string, string>;
    into: Uint8Array;
};
/**
 * Makes sure that a successful reply has filled all of `buffer`.
 *
 * @param name Names the file in errors.
 * @throws A retryable `CONNECTION_FAILED`.
 */
declare function confirmFilled({ filledBytes }: HttpReply, buffer: Uint8Array, name: string): void;
/**
 * {@link confirmFilled}, for a {@link rangeRequest}.
 *
 * @throws Also `PLATFORM_FAILED` if it holds other bytes, as behind a proxy that ignores ranges.
 */
declare function confirmRange(reply: HttpReply, buffer: Uint8Array, offset: number, name: string): void;

/** Whom a client trusts, and who it says it is. Each certificate or key is PEM text or a path. */
interface TrustSettings {
    /** Default: the usual authorities. */
    cacert?: string | undefined;
    cert?: string | undefined;
    /** Default: the one in `cert`. */
    key?: string | undefined;
    /** The SHA-1 or SHA-256 of the one certificate to accept, whoever signed it and whatever it names. It wins. */
    thumbprint?: string | undefined;
    /** The name that the certificate must have. Default: the URL's host. */
    serverName?: string | undefined;
    /** Accepts any certificate. Default `false`. */
    allowUntrusted?: boolean | undefined;
    /** What to do about a certificate that is not trusted, as a sentence. */
    trustFix?: string | undefined;
}

/** How a client reaches its servers. */
interface SocketSettings extends TrustSettings {
    /** A Unix socket to use in place of each URL's host and port. */
    socketPath?: string | undefined;
}

/** Options of an {@link HttpClient}. */
interface HttpSettings extends SocketSettings {
    /** How long a server may stay silent while it owes something. Default 180,000. */
    silenceMs?: number | undefined;
    /** To one server; further requests wait. Default: no limit. */
    maxConnections?: number | undefined;
    /** How long an unused connection is kept. Default 4,000, which is less than servers allow. */
    idleMs?: number | undefined;
    /** What to do about a server that cannot be reached, as a sentence. */
    connectionFix?: string | undefined;
}
/** The methods that platforms use. */
type HttpMethod = 'GET' | 'HEAD' | 'OPTIONS' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
/** One request. */
interface HttpRequest extends CallOptions {
    /** Default `GET`. */
    method?: HttpMethod;
    url: URL;
    headers?: Record<string, string> | undefined;
    /** It must not change until the call has settled. An error of one that is streamed is thrown as it is. */
    body?: string | Uint8Array | AsyncIterable<Uint8Array> | undefined;
    /** For a GET or a HEAD: a successful reply goes straight into this buffer, which is much quicker. */
    into?: Uint8Array | undefined;
}
/** Sends requests over connections that it keeps. It follows no redirect, uses no proxy and repeats nothing. */
declare class HttpClient {
    private readonly settings;
    private readonly sockets;
    private readonly agents;
    /** By origin. */
    private readonly idle;
    private readonly silenceMs;
    private readonly idleMs;
    /** An agent does not count the connections that are still being checked. */
    private readonly slots;
    constructor(settings?: HttpSettings);
    /**
     * Resolves to a reply of any status. Errors name the server alone, since a path may be a secret.
     *
     * @throws `UNTRUSTED_HOST`, `ABORTED`, or a retryable `CONNECTION_FAILED`, as reading the reply also does.
     */
    send(wanted: HttpRequest): Promise<HttpReply>;
    /** Opens a trusted connection for another protocol, such as WebSocket. Its errors are those of `send`. */
    connect(url: URL, { signal }?: CallOptions): Promise<Socket>;
    /** Drops every connection. A later request makes a new one. */
    close(): void;
    private explain;
    private stream;
    private readDirectly;
}

/** The keys that the connection to every platform's API has. */
interface ApiSettings {
    /** The certificates to trust instead of the usual ones: a path, or PEM text. */
    cacert?: string;
    /** Turns the verification of certificates off. Default `false`. */
    allow_untrusted?: boolean;
    /** The longest pause between two looks at a status, and the first before a call is repeated. Default 2. */
    poll_interval_seconds?: number;
    /** How long a server may stay silent. Default 180. */
    request_timeout_seconds?: number;
    /** For booting, attaching, deleting and the like. Default 900. */
    operation_timeout_seconds?: number;
    /** For whatever copies or merges a disk's data. Default 86,400. */
    copy_timeout_seconds?: number;
}
/** The fields of {@link ApiSettings}, to spread into a connection's schema. */
declare const apiShape: Shape<ApiSettings>;
/** The SHA-1 or SHA-256 of a certificate, in any usual spelling. */
declare const thumbprintSchema: z.ZodType<string>;
/** PEM text as it is, or else a path made absolute. That may start with `~/`. */
declare const pemOrPath: (value: string, baseFolder: string) => string;
/** Makes the path in `cacert` absolute. */
declare function withAbsoluteCa<T extends ApiSettings>(settings: T, baseFolder: string): T;
/** What the settings mean for a client. */
declare const httpSettingsOf: (settings: ApiSettings) => HttpSettings;
/** The interval, with its default. */
declare const pollIntervalMs: (settings: ApiSettings) => number;
/** What a wait is for. */
interface Wait extends CallOptions {
    /** Whether it lasts as long as copying a disk does. */
    copiesData?: boolean | undefined;
    /** What did not happen, as a sentence without its end. */
    explain(): string;
}
/** How long a wait may last, and the key that says so. */
declare function timeLimitOf(settings: ApiSettings, { copiesData }: Pick<Wait, 'copiesData'>): {
    setting: string;
    seconds: number;
};
/**
 * Polls until `look` gives something, at the pace and for as long as the settings say.
 *
 * @param platform Names it in the `TIMEOUT`.
 */
declare function waitAtMost<T>(settings: ApiSettings, platform: string, look: () => Promise<T | undefined | false>, { copiesData, explain, signal }: Wait): Promise<T>;

/**
 * Runs a request that changes something. One that is cut off in flight could land after the cleanup that looks for it,
 * so its signal follows the caller's only after `graceMs`.
 *
 * @param graceMs Default 15,000.
 * @throws `ABORTED` without running `work`, if the call is cancelled already.
 */
declare function withGrace<T>({ signal }: CallOptions, work: (signal: AbortSignal) => Promise<T>, graceMs?: number): Promise<T>;

/**
 * A template tag for a path in which every value stays one segment.
 *
 * @throws `INVALID_INPUT` for a value that is empty, `.` or `..`.
 */
declare function urlPath(parts: TemplateStringsArray, ...values: string[]): string;

/** A call that a server answered with an error. */
declare class RefusedCall extends DroverError {
    readonly status: number;
    constructor(status: number, ...rest: ConstructorParameters<typeof DroverError>);
}
/** Whether `error` is a refusal with one of `statuses`. */
declare const hasStatus: (error: unknown, ...statuses: number[]) => boolean;
/** Resolves to `undefined` where the call is refused with one of `statuses`. */
declare function unlessRefused<T>(call: Promise<T>, ...statuses: number[]): Promise<T | undefined>;
/** A server's own words, which may be a page of HTML, as a short sentence without its end. */
declare function summaryOf(text: string): string;
/**
 * The error for a status of 300 or more. It is retryable for 408, 429 and most of 5xx.
 *
 * @param call Such as `Nova: POST /servers`.
 * @param fixes A sentence for each status that has a remedy of its own here.
 */
declare function refusal(call: string, status: number, reason: string, fixes?: Readonly<Record<number, string>>): RefusedCall;

export { HttpClient, RefusedCall, apiShape, collect, confirmFilled, confirmRange, hasStatus, httpSettingsOf, pemOrPath, pollIntervalMs, rangeRequest, refusal, summaryOf, thumbprintSchema, timeLimitOf, unlessRefused, urlPath, waitAtMost, withAbsoluteCa, withGrace };
export type { ApiSettings, HttpMethod, HttpReply, HttpRequest, HttpSettings, SocketSettings, TrustSettings, Wait };
