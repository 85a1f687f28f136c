import type { TokenCredential } from '@azure/core-auth';
import { DroverError, isDroverError } from '@drover/core';
import { httpSettingsOf, summaryOf } from '@drover/core/http';
import { abortable, blankSecrets, type Renewable, renewable } from '@drover/core/toolkit';
import { z } from 'zod';
import type { AzureConnection, Endpoints } from '../connection.js';
import { refusalOf } from './refusals.js';
import { sdkClient } from './sdk-bridge.js';
import type { Wire } from './wire.js';

const azureCliClientId = '04b07795-8ddb-461a-bbee-02f9e1bf7b46';
const metadataSchema = z.object({
  authentication: z.object({ loginEndpoint: z.string(), audiences: z.tuple([z.string()], z.string()) }),
});

/** Gets tokens, and nothing before the first is needed. */
export class SignIn {
  private readonly tokens = new Map<string | undefined, Renewable<string>>();

  constructor(
    private readonly setup: {
      connection: AzureConnection;
      endpoints: Endpoints;
      wire: Wire;
      credential: TokenCredential | undefined;
      keepSecret(secret: string): void;
    },
  ) {}

  /** @param scope Default: that of Resource Manager. */
  tokenFor(scope?: string): Renewable<string> {
    const token = this.tokens.get(scope) ?? renewable(() => this.obtain(scope));
    this.tokens.set(scope, token);
    return token;
  }

  private async obtain(wanted: string | undefined): Promise<{ value: string; lifetimeMs: number }> {
    const { connection, credential: given, keepSecret } = this.setup;
    const { authority, audience } = await this.discover();
    // The SDK would word each of these as a wrong login.
    let trouble: DroverError | undefined;
    const noteTrouble = (error: DroverError | undefined): void => {
      trouble = error;
    };
    const abortSignal = AbortSignal.timeout(httpSettingsOf(connection).silenceMs ?? 0);
    try {
      // A new one each time, since an old one would give the token that was refused.
      const credential = given ?? (await this.credentialAt(authority, noteTrouble));
      const scope = wanted ?? `${audience}/.default`;
      const token = await abortable(credential.getToken(scope, { abortSignal }), abortSignal);
      if (!token) throw new Error('the credential gave no token');
      keepSecret(token.token);
      return { value: token.token, lifetimeMs: token.expiresOnTimestamp - Date.now() };
    } catch (error) {
      if (abortSignal.aborted)
        throw new DroverError('TIMEOUT', 'Signing in to Azure got no answer. Check the network.', {
          retryable: true,
        });
      if (trouble || isDroverError(error)) throw trouble ?? error;
      const said = error instanceof Error ? error.message : String(error);
      const reason = summaryOf(blankSecrets(said, this.setup.wire.secrets()));
      throw new DroverError(
        'AUTH_FAILED',
        `Signing in to Azure failed: ${reason}. Check the credentials and the tenant.`,
      );
    }
  }

  private async discover(): Promise<{ authority: string; audience: string }> {
    const { management, authority, audience } = this.setup.endpoints;
    if (authority && audience) return { authority, audience };
    const url = new URL('/metadata/endpoints?api-version=2015-01-01', management);
    const { text } = await this.setup.wire.send({ url });
    try {
      const { loginEndpoint, audiences } = metadataSchema.parse(JSON.parse(text)).authentication;
      return { authority: authority ?? loginEndpoint, audience: audience ?? audiences[0] };
    } catch {
      throw new DroverError(
        'INVALID_INPUT',
        `${management} does not say where to sign in. Correct management_endpoint, or give active_directory and active_directory_resource_id.`,
      );
    }
  }

  private async credentialAt(
    authority: string,
    noteTrouble: (error: DroverError | undefined) => void,
  ): Promise<TokenCredential> {
    const { connection, wire } = this.setup;
    const { user_credentials: user, service_principal_credentials: application } = connection;
    const identity = await import('@azure/identity');
    const tenant = /\/adfs\/?$/i.test(authority) ? 'adfs' : connection.tenant;
    const httpClient = sdkClient(async (request) => {
      const answer = await wire.exchange(request).catch((error: unknown) => {
        if (isDroverError(error)) noteTrouble(error);
        throw error;
      });
      const refusal = refusalOf('Signing in', answer.status, answer.status < 300 ? '' : answer.text);
      noteTrouble(refusal.retryable ? refusal : undefined);
      return answer;
    });
    // Discovery would ask the public cloud about the authority.
    const options = { authorityHost: new URL(authority).origin, disableInstanceDiscovery: true, httpClient };
    if (user) {
      const { client_id = azureCliClientId, username, password } = user;
      return new identity.UsernamePasswordCredential(
        tenant ?? 'organizations',
        client_id,
        username,
        password,
        options,
      );
    }
    if (!application) return new identity.AzureCliCredential({ tenantId: connection.tenant });
    if (!tenant)
      throw new DroverError(
        'INVALID_INPUT',
        'service_principal_credentials need a tenant. Add it to the connection.',
      );
    return new identity.ClientSecretCredential(
      tenant,
      application.client_id,
      application.client_secret,
      options,
    );
  }
}
