import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { count, flag, formOf, name, oneOf, positive } from '@drover/core/options';
import { plugin as ova } from '@drover/ova';
import { readPlan } from '@drover/plan';
import { MemoryPlatform } from '@drover/testkit';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { collect, positiveInteger } from '../packages/cli/src/flag-values.js';
import { checksumBreaks, checksumList, digestOf } from '../tools/release/compatibility/checksums.js';
import { commandSurface } from '../tools/release/compatibility/commands.js';
import { documentSurface } from '../tools/release/compatibility/documents.js';
import { planFileSurface } from '../tools/release/compatibility/plan-files.js';
import { manifestTerms } from '../tools/release/compatibility/read-surface.js';
import { frozenText, surfaceBreaks } from '../tools/release/compatibility/surface.js';
import { heldRelease } from '../tools/release/held-release.js';
import { repository, scratch } from './support/files.js';

const { Command, Option } = createRequire(join(repository, 'packages/cli/package.json'))('commander');
const frozenFolder = `releases/${heldRelease.name}`;
const breaksOf = async (released, current) => surfaceBreaks(JSON.parse(await frozenText(released)), current);

describe('a package', () => {
  const files = { types: './a.d.ts', default: './a.js' };
  const released = {
    exports: { '.': files, './http': files },
    bin: { drover: 'a.js' },
    engines: { node: '>=20' },
  };

  test.each([
    [{ exports: { ...released.exports, './xml': files } }, undefined],
    [{ exports: { '.': files } }, 'the export ./http'],
    [{ exports: { '.': { default: './a.js' }, './http': files } }, 'the export . for types'],
    [{ bin: { herd: 'a.js' } }, 'the command drover'],
    [{ engines: { node: '>=22' } }, 'now needs: node >=22'],
    [{ peerDependencies: { pg: '*' } }, 'now needs: the peer pg'],
  ])('with %j is faulted for: %s', async (change, fault) => {
    const breaks = await breaksOf(
      { a: manifestTerms(released) },
      { a: manifestTerms({ ...released, ...change }) },
    );
    expect(breaks).toEqual(fault ? [expect.stringContaining(fault)] : []);
  });

  test('may not lose an entry point, or a value of one', async () => {
    const before = { core: { offers: ['fileStore', 'runSteps'] }, 'core/xml': { offers: [] } };
    expect(await breaksOf(before, { core: { offers: ['fileStore', 'rehearse'] } })).toEqual([
      'core no longer has or takes: runSteps.',
      'core/xml is gone.',
    ]);
  });
});

describe('the command', () => {
  function surfaceWith({ usage = 'sync <source> [target]', ...changes } = {}) {
    const flags = {
      vm: new Option('--vm <name>').argParser(collect),
      format: new Option('-f, --format <format>').choices(['raw', 'vhd']),
      keep: new Option('--keep <count>').argParser(positiveInteger),
      start: new Option('--start'),
      ...changes,
    };
    const program = new Command('drover');
    const command = program.command(usage);
    for (const each of Object.values(flags).filter(Boolean)) command.addOption(each);
    return commandSurface(program);
  }
  const aboveOne = (text) => positiveInteger(`${positiveInteger(text) - 1}`);

  test.each([
    ['a new flag', { yes: new Option('--yes') }, undefined],
    ['a new choice', { format: new Option('-f, --format <f>').choices(['raw', 'vhd', 'vdi']) }, undefined],
    ['a new optional argument', { usage: 'sync <from> [to] [more]' }, undefined],
    ['another name', { usage: 'copy <source> [target]' }, 'drover sync is gone'],
    ['a lost argument', { usage: 'sync <source>' }, 'argument 2 is gone'],
    ['a required argument', { usage: 'sync <source> <target>' }, 'now needs: argument 2'],
    ['a lost flag', { start: undefined }, 'drover sync --start is gone'],
    ['a required flag', { at: new Option('--at <time>').makeOptionMandatory() }, 'now needs: --at'],
    ['a lost letter', { format: new Option('--format <f>').choices(['raw', 'vhd']) }, 'takes: -f.'],
    ['a lost choice', { format: new Option('-f, --format <f>').choices(['raw']) }, 'takes: "vhd".'],
    ['a higher minimum', { keep: new Option('--keep <count>').argParser(aboveOne) }, 'takes: "1".'],
    ['a flag that loses its value', { keep: new Option('--keep') }, 'takes: "1", "2"'],
    ['a flag that gains a value', { start: new Option('--start <when>') }, 'takes: no value'],
    ['a flag that no longer repeats', { vm: new Option('--vm <name>') }, 'several uses'],
    ['a new conflict', { start: new Option('--start').conflicts('keep') }, 'the absence of keep'],
  ])('with %s', async (_, change, fault) => {
    const [first] = await breaksOf(surfaceWith(), surfaceWith(change));
    expect(first).toEqual(fault && expect.stringContaining(fault));
  });
});

describe("a provider's options", () => {
  function surfaceWith({ aliases = { hostName: 'host' }, ...changes } = {}) {
    const shape = {
      host: name,
      bus: oneOf('virtio', 'sata').optional(),
      retries: count.optional(),
      port: z.int().max(9000).optional(),
      dhcp: flag.optional(),
      pools: z.array(z.strictObject({ id: name, size: count.optional() })).optional(),
      ...changes,
    };
    const present = Object.fromEntries(Object.entries(shape).filter(([, schema]) => schema));
    return documentSurface('options', formOf(z.strictObject(present), aliases), ['hostName', 'other']);
  }
  const pools = (shape) => ({ pools: z.array(z.strictObject(shape)).optional() });

  test.each([
    ['a new optional key', { zone: name.optional() }, undefined],
    ['a key that is no longer required', { host: name.optional() }, undefined],
    ['a new word', { bus: oneOf('virtio', 'sata', 'ide').optional() }, undefined],
    ['a wider limit', { port: z.int().max(9999).optional() }, undefined],
    ['a lost key', { dhcp: undefined }, 'options dhcp is gone'],
    ['a lost alias', { aliases: {} }, 'options hostName is gone'],
    ['a new required key', { zone: name }, 'now needs: zone'],
    ['a key that becomes required', { dhcp: flag }, 'now needs: dhcp'],
    ['a lost word', { bus: oneOf('virtio').optional() }, 'takes: "sata"'],
    ['a word that loses its other case', { bus: z.enum(['virtio', 'sata']).optional() }, 'takes: "VIRTIO"'],
    ['a higher minimum', { retries: positive.optional() }, 'takes: 0'],
    ['a lower maximum', { port: z.int().max(8999).optional() }, 'takes: 9000'],
    ['a flag that no longer takes text', { dhcp: z.boolean().optional() }, 'takes: "true"'],
    ['a new refinement', { host: name.refine((text) => !text.includes(' ')) }, '"Two Words"'],
    ['a lost inner key', pools({ id: name }), 'options pools.[].size is gone'],
    ['a required inner key', pools({ id: name, size: count }), 'now needs: size'],
  ])('with %s', async (_, change, fault) => {
    const [first] = await breaksOf(surfaceWith(), surfaceWith(change));
    expect(first).toEqual(fault && expect.stringContaining(fault));
  });
});

test('a plan file may not lose a key, its effect or a word', async () => {
  const platform = new MemoryPlatform();
  const options = { loadPlugin: async () => ova, source: platform.source(), target: platform.target() };
  // The real reader, as if it had forgotten those.
  const edits = [
    [/"verify":"never"/, '"verify":"sometimes"'],
    [/"rootDisk":"name"/, '"rdmAsLun":"name"'],
  ];
  async function read(path) {
    writeFileSync(
      path,
      edits.reduce((text, edit) => text.replace(...edit), readFileSync(path, 'utf8')),
    );
    return (await readPlan([path], options)).concerns.map((concern) => ({
      ...concern,
      message: concern.message.replace(' interval,', '').replace(/^rdmAsLun/, 'rootDisk'),
    }));
  }
  const frozen = JSON.parse(readFileSync(join(repository, frozenFolder, 'surface.json'), 'utf8'));
  const subjects = ['type', 'interval', 'verify', 'vms.[].rootDisk'].map((key) => `plan file ${key}`);
  const released = Object.fromEntries(subjects.map((subject) => [subject, frozen[subject]]));
  expect(await surfaceBreaks(released, await planFileSurface(read, scratch()()))).toEqual([
    'plan file interval is gone.',
    'plan file verify no longer has or takes: "never".',
    'plan file vms.[].rootDisk no longer has or takes: an effect.',
  ]);
});

describe('the frozen files', () => {
  const [types, state, list] = ['releases/9.0/a.d.ts', 'test/stored/9.0/a.record', 'releases/9.0/SHA256SUMS'];
  const folders = ['releases/9.0', 'test/stored/9.0'];

  test('are as they were frozen, stored state included', () => {
    expect(checksumBreaks(repository, frozenFolder, heldRelease.checksumsDigest)).toEqual([]);
    expect(readFileSync(join(repository, frozenFolder, 'SHA256SUMS'), 'utf8')).toContain(
      `test/stored/${heldRelease.name}/postgres.sql`,
    );
  });

  test.each([
    [`${types} was changed.`, (at) => writeFileSync(at(types), 'other')],
    [`${state} was changed.`, (at) => writeFileSync(at(state), 'other')],
    [`${state} is missing.`, (at) => rmSync(at('test/stored/9.0'), { recursive: true })],
    [`${state}2 is no part of the release.`, (at) => writeFileSync(at(`${state}2`), '')],
    [
      `${list} is not the list that was frozen.`,
      (at) => {
        writeFileSync(at(types), 'other');
        writeFileSync(at(list), checksumList(at(), folders));
      },
    ],
  ])('are faulted when %s', (fault, alter) => {
    const at = scratch({ [types]: 'types', [state]: 'state', 'test/stored/9.1/a.record': 'later' });
    const text = checksumList(at(), folders);
    writeFileSync(at(list), text);
    alter(at);
    expect(checksumBreaks(at(), 'releases/9.0', digestOf(text))).toEqual([fault]);
  });
});
