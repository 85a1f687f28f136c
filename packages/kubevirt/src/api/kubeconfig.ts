import { existsSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import { DroverError } from '@drover/core';
import { decodeText, findNamed, toDroverError } from '@drover/core/toolkit';
import { type Cluster, type Context, KubeConfig, type User } from '@kubernetes/client-node';
import { parse, YAMLParseError } from 'yaml';
import { z } from 'zod';
import type { KubevirtConnection } from '../connection.js';

/** One cluster and one user. */
export interface Access {
  config: KubeConfig;
  cluster: Cluster;
  namespace: string;
  isInCluster: boolean;
}

const maxBytes = 16 * 2 ** 20;
const usersSchema = z.object({
  users: z
    .array(z.object({ name: z.string(), user: z.object({ tokenFile: z.string().optional() }).nullish() }))
    .nullish(),
});
const invalid = (message: string): DroverError => new DroverError('INVALID_INPUT', message);

function readConfig(text: string, title: string, folder: string): KubeConfig {
  const config = new KubeConfig();
  try {
    const document: unknown = parse(text, { logLevel: 'error' }) ?? {};
    const tokenFiles = new Map(
      usersSchema.parse(document).users?.map(({ name, user }) => [name, user?.tokenFile]),
    );
    config.loadFromString(JSON.stringify(document), { onInvalidEntry: 'filter' });
    config.makePathsAbsolute(folder);
    config.users = config.users.map((user): User => {
      // The library knows a token file only by another name, and a relative command not at all.
      const [tokenFile, command] = [tokenFiles.get(user.name), String(user.exec?.command ?? '')];
      return {
        ...user,
        ...(tokenFile && {
          authProvider: { name: 'tokenFile', config: { tokenFile: resolve(folder, tokenFile) } },
        }),
        ...(command.includes('/') && { exec: { ...user.exec, command: resolve(folder, command) } }),
      };
    });
    return config;
  } catch (error) {
    // A parser's own message quotes the line, which may hold a key.
    const where = error instanceof YAMLParseError ? ` at line ${error.linePos?.[0].line}` : '';
    throw invalid(`${title} is no valid kubeconfig${where}. Correct it, or download it again.`);
  }
}

function readFile(path: string): KubeConfig {
  try {
    if (statSync(path).size > maxBytes)
      throw invalid(`${path} has over 16 MiB, so it is no kubeconfig. Check the path.`);
    return readConfig(decodeText(readFileSync(path), path), path, dirname(path));
  } catch (error) {
    throw toDroverError(error, 'Reading the kubeconfig');
  }
}

function inCluster(): KubeConfig[] {
  if (!process.env.KUBERNETES_SERVICE_HOST)
    throw invalid('There is no kubeconfig, and this is no pod. Give kubeconfig, or url and token.');
  const config = new KubeConfig();
  config.loadFromCluster();
  return [config];
}

function configsOf({ kubeconfig, in_cluster }: KubevirtConnection, baseFolder: string): KubeConfig[] {
  if (in_cluster) return inCluster();
  if (kubeconfig && /\n|^\s*\{/.test(kubeconfig))
    return [readConfig(kubeconfig, 'The text given', baseFolder)];
  if (kubeconfig) return [readFile(resolve(baseFolder, kubeconfig.replace(/^~(?=\/)/, homedir())))];
  const paths = (process.env.KUBECONFIG || join(homedir(), '.kube', 'config'))
    .split(delimiter)
    .filter(existsSync);
  return paths.length > 0 ? paths.map((path) => readFile(resolve(path))) : inCluster();
}

/** As `kubectl` merges files: the first that has a name wins. */
function choose(
  configs: KubeConfig[],
  wanted: string | undefined,
): { cluster: Cluster; user?: User; context: Context } {
  const pick = <T extends { name: string }>(things: T[], name: string, noun: string): T => {
    const firsts = things.filter((thing) => things.find((each) => each.name === thing.name) === thing);
    const named = firsts.map((thing) => ({ id: thing.name, name: thing.name, thing }));
    return findNamed(named, name, { noun, where: 'The kubeconfig' }).thing;
  };
  const name = wanted ?? configs.map((each) => each.currentContext).find(Boolean);
  if (!name) throw invalid('The kubeconfig has no current context. Name one as context.');
  const context = pick(
    configs.flatMap(({ contexts }) => contexts),
    name,
    'context',
  );
  return {
    context,
    cluster: pick(
      configs.flatMap(({ clusters }) => clusters),
      context.cluster,
      'cluster',
    ),
    user: context.user
      ? pick(
          configs.flatMap(({ users }) => users),
          context.user,
          'user',
        )
      : undefined,
  };
}

/** Reads files, and contacts nothing. */
export function resolveAccess(connection: KubevirtConnection, baseFolder: string): Access {
  const { url, token, kubeconfig, in_cluster, context: contextName } = connection;
  if ([url, kubeconfig ?? contextName, in_cluster].filter(Boolean).length > 1)
    throw invalid(
      'Invalid kubevirt connection: give only one of url, in_cluster, and kubeconfig with its context.',
    );
  const chosen: Partial<ReturnType<typeof choose>> = url
    ? {}
    : choose(configsOf(connection, baseFolder), contextName);
  const { cluster = { name: 'cluster', server: url ?? '', skipTLSVerify: false }, user = { name: 'user' } } =
    chosen;
  if (cluster.proxyUrl)
    throw new DroverError(
      'UNSUPPORTED',
      'The kubeconfig has a proxy-url, and no proxy is used. Run this nearer the cluster.',
    );
  if (!/^https?:\/\/[^@]+$/.test(cluster.server) || !URL.canParse(cluster.server))
    throw invalid('The server in the kubeconfig is no HTTPS URL. Correct it.');
  const config = new KubeConfig();
  const skipTLSVerify = cluster.skipTLSVerify || cluster.server.startsWith('http:');
  config.loadFromClusterAndUser({ ...cluster, skipTLSVerify }, token ? { name: 'user', token } : user);
  return {
    config,
    cluster: { ...cluster, server: cluster.server.replace(/\/+$/, '') },
    namespace: chosen.context?.namespace?.trim() || 'default',
    isInCluster: cluster.name === 'inCluster',
  };
}
