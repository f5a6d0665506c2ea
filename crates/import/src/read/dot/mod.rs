//! DOT, the language of Graphviz. Subgraphs are flattened, and ports are ignored.

mod tokens;

use std::collections::BTreeSet;
use std::mem;

use hiercode_topology::label_for;
use html_escape::decode_html_entities;

use self::tokens::Token;
use crate::MAX_DEPTH;
use crate::error::{Fault, Result, quoted};
use crate::graph::{Graph, LinkFacts, Node, NodeFacts};
use crate::text::Cursor;

/// Positions in the graph.
type Nodes = BTreeSet<usize>;

/// What `node […]` and `edge […]` have set. A subgraph starts with a copy.
#[derive(Clone, Default)]
struct Scope {
    node: NodeFacts,
    link: LinkFacts,
    depth: usize,
}

struct Parser<'a> {
    graph: &'a mut Graph,
    cursor: Cursor<'a>,
    /// The next token, and its line.
    token: Token,
    line: usize,
}

pub(super) fn read(text: &str, graph: &mut Graph) -> Result<()> {
    let mut parser = Parser {
        graph,
        cursor: Cursor::new(text),
        token: Token::End,
        line: 1,
    };
    parser.advance()?;
    parser.file()?;
    graph.nodes.iter_mut().for_each(expand_label);
    Ok(())
}

/// A label whose first line is the id only adds a caption to it.
fn expand_label(node: &mut Node) {
    let [title, id] = [node.title(), &node.id].map(|text| label_for(text).unwrap_or_default());
    let expand = |part: &str| {
        (part
            .replace("\\N", &id)
            .replace("\\l", "\n")
            .replace("\\r", "\n"))
        .replace("\\n", "\n")
    };
    let label = Vec::from_iter(title.split("\\\\").map(expand)).join("\\");
    let label = label
        .lines()
        .next()
        .filter(|&first| first == id)
        .unwrap_or(&label);
    node.facts.set("label", &decode_html_entities(label));
}

impl Parser<'_> {
    fn advance(&mut self) -> Result<Token> {
        self.cursor.skip_blanks();
        self.line = self.cursor.line;
        Ok(mem::replace(
            &mut self.token,
            tokens::next(&mut self.cursor)?,
        ))
    }

    fn accept(&mut self, mark: &'static str) -> Result<bool> {
        let is_next = self.token == Token::Mark(mark);
        if is_next {
            self.advance()?;
        }
        Ok(is_next)
    }

    fn expect(&mut self, mark: &'static str) -> Result<()> {
        let is_next = self.accept(mark)?;
        is_next
            .then_some(())
            .ok_or_else(|| self.unexpected(&quoted(mark)))
    }

    fn accept_id(&mut self) -> Result<Option<String>> {
        let Token::Id(id) = &mut self.token else {
            return Ok(None);
        };
        let id = mem::take(id);
        self.advance()?;
        Ok(Some(id))
    }

    fn id(&mut self) -> Result<String> {
        self.accept_id()?
            .ok_or_else(|| self.unexpected("a name or a value"))
    }

    fn unexpected(&self, expected: &str) -> Fault {
        let found = match &self.token {
            Token::Id(id) => quoted(id),
            Token::Mark(mark) => quoted(mark),
            Token::End => "the end of the file".into(),
        };
        Fault::at(
            self.line,
            format!("not valid DOT: expected {expected}, and found {found}"),
        )
    }

    fn file(&mut self) -> Result<()> {
        self.accept("strict")?;
        if !self.accept("digraph")? {
            self.expect("graph")?;
        }
        self.accept_id()?;
        self.block(Scope::default())?;
        self.accept(";")?;
        match self.token {
            Token::End => Ok(()),
            Token::Mark("strict" | "graph" | "digraph") => Err(Fault::second_graph(self.line)),
            _ => Err(self.unexpected("the end of the file")),
        }
    }

    /// Reads `{ … }`, and gives the nodes that it names.
    fn block(&mut self, mut scope: Scope) -> Result<Nodes> {
        scope.depth += 1;
        if scope.depth > MAX_DEPTH {
            return Err(Fault::too_deep(self.line));
        }
        self.expect("{")?;
        let mut nodes = Nodes::new();
        while !self.accept("}")? {
            if self.accept("node")? {
                for (key, value) in self.attributes()? {
                    scope.node.set(&key, &value);
                }
            } else if self.accept("edge")? {
                self.link_attributes(&mut scope.link)?;
            } else if self.accept("graph")? {
                self.attributes()?;
            } else if !self.accept(";")? {
                nodes.extend(self.statement(&scope)?);
            }
        }
        Ok(nodes)
    }

    /// Reads nodes, a chain of edges, or `key = value`.
    fn statement(&mut self, scope: &Scope) -> Result<Nodes> {
        let (line, id) = (Some(self.line), self.accept_id()?);
        if id.is_some() && self.accept("=")? {
            return self.id().map(|_| Nodes::new());
        }
        let (mut chain, mut facts) = (vec![self.operand(id, scope)?], scope.link.clone());
        while let Token::Mark(arrow @ ("--" | "->")) = self.token {
            self.advance()?;
            facts.is_directed = arrow == "->";
            let id = self.accept_id()?;
            chain.push(self.operand(id, scope)?);
        }
        if let [nodes] = &chain[..] {
            for (key, value) in self.attributes()? {
                nodes
                    .iter()
                    .for_each(|&node| self.graph.nodes[node].facts.set(&key, &value));
            }
        }
        self.link_attributes(&mut facts)?;
        for [sources, targets] in chain.array_windows() {
            for &source in sources {
                (targets.iter()).try_for_each(|&target| {
                    self.graph.link([source, target], facts.clone(), line)
                })?;
            }
        }
        Ok(chain.into_iter().flatten().collect())
    }

    /// Reads a list of nodes that begins with `first`, or else a subgraph.
    fn operand(&mut self, first: Option<String>, scope: &Scope) -> Result<Nodes> {
        let Some(mut id) = first else {
            if self.accept("subgraph")? {
                self.accept_id()?;
            } else if self.token != Token::Mark("{") {
                return Err(self.unexpected("a node"));
            }
            return self.block(scope.clone());
        };
        let mut nodes = Nodes::new();
        loop {
            nodes.insert(
                self.graph
                    .find_or_define(&id, &scope.node, Some(self.line))?,
            );
            while self.accept(":")? {
                self.id()?;
            }
            if !self.accept(",")? {
                return Ok(nodes);
            }
            id = self.id()?;
        }
    }

    fn link_attributes(&mut self, facts: &mut LinkFacts) -> Result<()> {
        for (key, value) in self.attributes()? {
            self.graph.set_link_fact(facts, &key, &value);
        }
        Ok(())
    }

    /// Reads any number of `[key = value, …]`.
    fn attributes(&mut self) -> Result<Vec<(String, String)>> {
        let mut attributes = Vec::new();
        while self.accept("[")? {
            while !self.accept("]")? {
                let key = self.id()?;
                if self.accept("=")? {
                    attributes.push((key, self.id()?));
                }
                self.accept(",")?;
                self.accept(";")?;
            }
        }
        Ok(attributes)
    }
}
