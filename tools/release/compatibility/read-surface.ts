import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Plugin } from '@drover/core';
import type { readPlan } from '@drover/plan';
import { entriesOf, type Manifest } from '../manifest.js';
import { findPackages, type Package } from '../packages.js';
import { type Command, commandSurface } from './commands.js';
import { documentSurface } from './documents.js';
import { type PlanReader, planFileSurface } from './plan-files.js';
import type { Surface, Terms } from './surface.js';

const load = <Module>(...path: string[]): Promise<Module> => import(pathToFileURL(join(...path)).href);

/** What a program imports an entry point as. */
export const specifierOf = (name: string, entry: string): string =>
  entry === 'index' ? name : `${name}/${entry}`;

/** How users reach a package's files, and what they need for that. */
export function manifestTerms({ exports = {}, bin = {}, engines, peerDependencies = {} }: Manifest): Terms {
  const conditionsOf = (target: unknown): string[] =>
    typeof target === 'object' ? Object.keys(target ?? {}) : [];
  return {
    offers: [
      ...Object.entries(exports).flatMap(([path, target]) => [
        `the export ${path}`,
        ...conditionsOf(target).map((condition) => `the export ${path} for ${condition}`),
      ]),
      ...Object.keys(bin).map((name) => `the command ${name}`),
    ],
    demands: [
      ...Object.entries(engines ?? {}).map(([engine, range]) => `${engine} ${range}`),
      ...Object.keys(peerDependencies).map((name) => `the peer ${name}`),
    ],
  };
}

/** The keys of all objects in a package's code, and so also its aliases. */
function wordsIn({ folder }: Package): string[] {
  const files = readdirSync(join(folder, 'dist')).filter((name) => name.endsWith('.js'));
  const code = files.map((name) => readFileSync(join(folder, 'dist', name), 'utf8')).join('\n');
  return [...new Set(code.match(/[a-z][\w-]*(?=["']?:)/gi))];
}

function pluginSurface(each: Package, plugin: Plugin): Surface {
  const surface: Surface = {};
  const words = wordsIn(each);
  for (const role of ['source', 'target'] as const) {
    for (const part of ['connection', 'options'] as const) {
      const schema = plugin[role]?.[part];
      if (schema) Object.assign(surface, documentSurface(`${each.id} ${role} ${part}`, schema, words));
    }
  }
  return surface;
}

async function planSurface(root: string, folder: string): Promise<Surface> {
  const built = <Module>(id: string): Promise<Module> => load(root, 'packages', id, 'dist/index.js');
  const loadPlugin = async (id: string): Promise<Plugin> => (await built<{ plugin: Plugin }>(id)).plugin;
  const plan = await built<{ readPlan: typeof readPlan }>('plan');
  const documents = { connection: { path: folder } };
  const endpoints = {
    source: (await loadPlugin('ova')).source?.create(documents),
    target: (await loadPlugin('qemu')).target?.create(documents),
  };
  const read: PlanReader = async (path, hasOwnEndpoints) =>
    (await plan.readPlan([path], { loadPlugin, ...(!hasOwnEndpoints && endpoints) })).concerns ?? [];
  return planFileSurface(read, folder);
}

async function readSurface(root: string, folder: string): Promise<Surface> {
  const { bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const surface: Surface = { 'package.json': manifestTerms({ name: '', version: '', bin }) };
  for (const each of findPackages(root)) {
    const { name } = each.manifest;
    surface[`${name}/package.json`] = manifestTerms(each.manifest);
    for (const entry of entriesOf(each.manifest)) {
      const module = await load<{ plugin?: Plugin }>(each.folder, 'dist', `${entry}.js`);
      surface[specifierOf(name, entry)] = { offers: Object.keys(module) };
      if (module.plugin) Object.assign(surface, pluginSurface(each, module.plugin));
    }
  }
  // The built command exports only `main`.
  const cli = await load<{ createProgram(choose: () => void): Command }>(root, 'packages/cli/src/program.ts');
  return {
    ...surface,
    ...commandSurface(cli.createProgram(() => undefined)),
    ...(await planSurface(root, folder)),
  };
}

/** Gives `use` all that a built checkout offers its users, but for types. Values can be tried until it ends. */
export async function withSurface<T>(root: string, use: (surface: Surface) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'drover-plan-keys-'));
  try {
    return await use(await readSurface(root, folder));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
