import type { ComputeManagementClient } from '@azure/arm-compute';
import type { NetworkManagementClient } from '@azure/arm-network';
import type { StorageManagementClient } from '@azure/arm-storage';
import type { TokenCredential } from '@azure/core-auth';
import type { HttpClient, Pipeline } from '@azure/core-rest-pipeline';
import { type CallOptions, DroverError, isDroverError } from '@drover/core';
import { type HttpRequest, pollIntervalMs, timeLimitOf, type Wait, waitAtMost } from '@drover/core/http';
import { abortable } from '@drover/core/toolkit';
import {
  type AzureConnection,
  type Documents,
  type Endpoints,
  endpointsOf,
  resolveConnection,
} from '../connection.js';
import { failureOf } from './refusals.js';
import { sdkClient } from './sdk-bridge.js';
import { SignIn } from './sign-in.js';
import { type AzureApiVersions, featuresOf, versionFor } from './versions.js';
import { type Answer, Wire } from './wire.js';

/** What every call of an SDK takes. */
export interface SdkOptions {
  abortSignal?: AbortSignal;
  updateIntervalInMs?: number;
}

export interface Poller<T> {
  pollUntilDone(options: SdkOptions): Promise<T>;
}

type ClientClass<Client> = new (
  credential: TokenCredential,
  subscription: string,
  options: { endpoint: string; $host: string; httpClient: HttpClient },
) => Client;

/** The wire signs each attempt itself, so the SDKs' clients never ask. */
const unusedCredential: TokenCredential = { getToken: async () => null };
const maxSecrets = 1000;

export const sdk = ({ signal }: CallOptions): SdkOptions => ({ abortSignal: signal });

export async function all<T>(pages: AsyncIterable<T>): Promise<T[]> {
  const found: T[] = [];
  for await (const each of pages) found.push(each);
  return found;
}

/** One subscription. Each SDK is large, and is loaded when it is first needed. */
export class Cloud {
  readonly connection: AzureConnection;
  readonly endpoints: Endpoints;
  readonly features: ReturnType<typeof featuresOf>;
  readonly wire: Wire;
  readonly signIn: SignIn;
  /** The subscription's id as a resource. */
  readonly root: string;
  private readonly obtained: string[] = [];
  private readonly turns = new Map<string, Promise<unknown>>();
  private clients: {
    compute?: Promise<ComputeManagementClient>;
    network?: Promise<NetworkManagementClient>;
    storage?: Promise<StorageManagementClient>;
  } = {};

  constructor(
    documents: Documents,
    readonly versions: AzureApiVersions,
    baseFolder: string,
  ) {
    const connection = resolveConnection(documents, baseFolder);
    this.connection = connection;
    this.endpoints = endpointsOf(connection);
    this.features = featuresOf(versions);
    this.root = `/subscriptions/${connection.subscription_id.toLowerCase()}`;
    this.wire = new Wire(connection, () => this.secrets());
    this.signIn = new SignIn({
      connection,
      endpoints: this.endpoints,
      wire: this.wire,
      credential: documents.credential,
      keepSecret: (secret) => this.keepSecret(secret),
    });
  }

  compute(): Promise<ComputeManagementClient> {
    this.clients.compute ??= import('@azure/arm-compute').then((it) =>
      this.client(it.ComputeManagementClient),
    );
    return this.clients.compute;
  }

  network(): Promise<NetworkManagementClient> {
    this.clients.network ??= import('@azure/arm-network').then((it) =>
      this.client(it.NetworkManagementClient),
    );
    return this.clients.network;
  }

  storage(): Promise<StorageManagementClient> {
    this.clients.storage ??= import('@azure/arm-storage').then((it) =>
      this.client(it.StorageManagementClient),
    );
    return this.clients.storage;
  }

  /** Reads something of Resource Manager's own, below the subscription. */
  async describe(path: string, { signal }: CallOptions): Promise<unknown> {
    const url = new URL(`${this.root}${path}`, this.endpoints.management);
    url.searchParams.set('api-version', this.versions.arm_resource_api_version ?? '2021-04-01');
    return JSON.parse((await this.send({ url, signal })).text);
  }

  /**
   * Begins an operation, and waits for the operation itself: a resource's state lags behind.
   *
   * @param action Such as `Creating the disk X`.
   */
  async run<T>(
    action: string,
    begin: (options: SdkOptions) => Promise<Poller<T>>,
    { signal, copiesData }: Omit<Wait, 'explain'>,
  ): Promise<T> {
    const { setting, seconds } = timeLimitOf(this.connection, { copiesData });
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(), seconds * 1000);
    const abortSignal = AbortSignal.any([late.signal, ...(signal ? [signal] : [])]);
    try {
      const poller = await begin({ abortSignal, updateIntervalInMs: pollIntervalMs(this.connection) });
      return await poller.pollUntilDone({ abortSignal });
    } catch (error) {
      await abortable(Promise.resolve(), signal);
      if (late.signal.aborted)
        throw new DroverError(
          'TIMEOUT',
          `${action} has not ended after ${seconds} s. Look at it in Azure, or raise ${setting}.`,
        );
      throw error instanceof Error && !isDroverError(error) ? failureOf(action, error) : error;
    } finally {
      clearTimeout(timer);
    }
  }

  until<T>(look: () => Promise<T | undefined | false>, wait: Wait): Promise<T> {
    return waitAtMost(this.connection, 'Azure', look, wait);
  }

  /** Runs `work` once all earlier work on the resource `id` has settled. */
  inTurn<T>(id: string, work: () => Promise<T>): Promise<T> {
    const key = id.toLowerCase();
    const result = (this.turns.get(key) ?? Promise.resolve()).then(work);
    const leave = (): void => void (this.turns.get(key) === done && this.turns.delete(key));
    const done: Promise<void> = result.then(leave, leave);
    this.turns.set(key, done);
    return result;
  }

  keepSecret(secret: string): void {
    if (!this.obtained.includes(secret) && this.obtained.push(secret) > maxSecrets) this.obtained.shift();
  }

  secrets(): string[] {
    const { user_credentials: user, service_principal_credentials: application } = this.connection;
    return [user?.password, application?.client_secret, ...this.obtained].filter(
      (each) => each !== undefined,
    );
  }

  private client<Client extends { pipeline: Pipeline }>(Client: ClientClass<Client>): Client {
    const { management } = this.endpoints;
    const httpClient = sdkClient((request) => this.send(request));
    const client = new Client(unusedCredential, this.connection.subscription_id, {
      endpoint: management,
      $host: management,
      httpClient,
    });
    client.pipeline.removePolicy({ phase: 'Retry' });
    for (const name of ['bearerTokenAuthenticationPolicy', 'proxyPolicy', 'tracingPolicy', 'redirectPolicy'])
      client.pipeline.removePolicy({ name });
    return client;
  }

  private async send(request: HttpRequest): Promise<Answer> {
    const { url } = request;
    if (url.origin !== this.endpoints.management)
      throw new DroverError(
        'UNSAFE_REFERENCE',
        `A reply of ${this.endpoints.management} points to ${url.origin}, which is not given the token. Check management_endpoint.`,
      );
    const version = versionFor(this.versions, url.pathname);
    if (version) url.search = url.search.replace(/(?<=[?&]api-version=)[^&]*/, version);
    return this.wire.send({ ...request, token: this.signIn.tokenFor() });
  }
}
