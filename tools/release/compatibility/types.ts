import { dirname } from 'node:path';
import ts from 'typescript';
import { TypeComparison } from './type-comparison.js';

/** The declaration files of one entry point, such as `@drover/core/http`. */
export interface EntryPoint {
  name: string;
  released: string;
  current: string;
}

const compilerOptions: ts.CompilerOptions = {
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  types: [],
  strict: true,
  noEmit: true,
};

interface Export {
  path: string;
  released: ts.Symbol;
  current: ts.Symbol;
}

const filesOf = (entries: EntryPoint[]): string[] =>
  entries.flatMap(({ released, current }) => [released, current]);

function exportsOf(path: string, program: ts.Program): Map<string, ts.Symbol> {
  const checker = program.getTypeChecker();
  const file = program.getSourceFile(path);
  const module = file && checker.getSymbolAtLocation(file);
  const resolved = (symbol: ts.Symbol): ts.Symbol =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  return new Map(
    (module ? checker.getExportsOfModule(module) : []).map((each) => [each.name, resolved(each)]),
  );
}

function typeParametersOf({ declarations = [] }: ts.Symbol, checker: ts.TypeChecker): ts.Type[] {
  const declaration = declarations.find(
    (each) =>
      ts.isInterfaceDeclaration(each) || ts.isTypeAliasDeclaration(each) || ts.isClassDeclaration(each),
  );
  return (declaration?.typeParameters ?? []).map((each) => checker.getTypeAtLocation(each));
}

/** Values come first, since where a type appears in them says who makes it: the user, Drover, or both. */
function compareExports(all: Export[], comparison: TypeComparison, checker: ts.TypeChecker): void {
  const those = (meaning: ts.SymbolFlags): Export[] => all.filter(({ released }) => released.flags & meaning);
  for (const { path, released, current } of those(ts.SymbolFlags.Value))
    comparison.compare(checker.getTypeOfSymbol(released), checker.getTypeOfSymbol(current), {
      path,
      flow: 'received',
    });
  const types = those(ts.SymbolFlags.Type).map((each) => {
    const type = checker.getDeclaredTypeOfSymbol(each.released);
    return { ...each, type, isPlaced: comparison.hasMet(type) };
  });
  comparison.settle();
  for (const { path, released, current, type, isPlaced } of types) {
    const now = checker.getDeclaredTypeOfSymbol(current);
    comparison.compareTypeParameters(
      typeParametersOf(released, checker),
      typeParametersOf(current, checker),
      path,
    );
    // Of a type that no value mentions, nothing says who makes it.
    if (!isPlaced)
      for (const flow of ['received', 'given'] as const) comparison.compare(type, now, { path, flow });
  }
}

function breaksIn(entries: EntryPoint[], program: ts.Program): string[] {
  const roots = filesOf(entries);
  const checker = program.getTypeChecker();
  const folders = new Set(roots.map(dirname));
  const isOurs = ({ fileName }: ts.SourceFile): boolean => folders.has(dirname(fileName));

  const breaks: string[] = [];
  const kept: Export[] = [];
  for (const entry of entries) {
    const now = exportsOf(entry.current, program);
    for (const [name, released] of exportsOf(entry.released, program)) {
      const current = now.get(name);
      const hasLost = (meaning: ts.SymbolFlags): boolean =>
        Boolean(released.flags & meaning) && !((current?.flags ?? 0) & meaning);
      if (current && !hasLost(ts.SymbolFlags.Value) && !hasLost(ts.SymbolFlags.Type))
        kept.push({ path: name, released, current });
      else breaks.push(`${entry.name} no longer declares ${name}.`);
    }
  }
  const comparison = new TypeComparison(checker, isOurs);
  compareExports(kept, comparison, checker);
  return [...breaks, ...comparison.breaks];
}

/**
 * Compiles the declarations. The function that it gives lists what would stop a program or a provider that was
 * written against the released ones, for all entry points or some.
 *
 * @param globalTypes The `@types` packages that they need, such as `node`.
 */
export function createTypeCheck(
  all: EntryPoint[],
  globalTypes: string[],
): (entries?: EntryPoint[]) => string[] {
  const program = ts.createProgram(filesOf(all), { ...compilerOptions, types: globalTypes });
  return (entries = all) => breaksIn(entries, program);
}
