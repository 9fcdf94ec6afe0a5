#include "filter/forward/support.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/errors.h"

namespace reckon {

namespace {

constexpr int kLayerHeader = 3;
constexpr int kLinkFields = 3;

struct Layer {
  int links;
  int points;
  bool ends_time;
  const double* data;

  MassLink link(int i) const {
    const double* fields = data + static_cast<std::ptrdiff_t>(i) * kLinkFields;
    return {static_cast<int>(fields[0]), static_cast<int>(fields[1]), fields[2]};
  }
  const double* log_masses() const {
    return data + static_cast<std::ptrdiff_t>(links) * kLinkFields;
  }
  const double* column(int j) const {
    return log_masses() + static_cast<std::ptrdiff_t>(j + 1) * points;
  }
};

std::vector<Layer> read_layers(const double* record, std::size_t length, int columns) {
  std::vector<Layer> layers;
  std::size_t at = 0;
  int points_before = 1;
  while (at + kLayerHeader <= length) {
    const double* header = record + at;
    const double values = header[2] != 0 ? header[1] * (columns + 1) : 0;
    const double size = kLayerHeader + header[0] * kLinkFields + values;
    ensure(header[1] >= 1 && header[0] >= header[1] && size <= static_cast<double>(length - at),
           "the forward record is ragged");
    const Layer layer{static_cast<int>(header[0]), static_cast<int>(header[1]), header[2] != 0,
                      header + kLayerHeader};
    for (int i = 0; i < layer.links; ++i) {
      const MassLink link = layer.link(i);
      ensure(link.from >= 0 && link.from < points_before && link.to >= 0 && link.to < layer.points,
             "the forward record is ragged");
    }
    layers.push_back(layer);
    points_before = layer.points;
    at += static_cast<std::size_t>(size);
  }
  ensure(at == length && !layers.empty() && layers.back().ends_time,
         "the forward record is ragged");
  return layers;
}

// Replaces each of some points of a layer by a draw of the point that it came from.
void draw_parents(const Layer& layer, const double* uniforms, std::vector<int>& points) {
  std::vector<int> first_links(layer.points);
  for (int i = layer.links - 1; i >= 0; --i) first_links[layer.link(i).to] = i;
  for (std::size_t draw = 0; draw < points.size(); ++draw) {
    int i = first_links[points[draw]];
    double left = uniforms[draw] - layer.link(i).share;
    while (left > 0 && i + 1 < layer.links && layer.link(i + 1).to == points[draw]) {
      left -= layer.link(++i).share;
    }
    points[draw] = layer.link(i).from;
  }
}

}  // namespace

void Support::resize(int size) {
  log_masses.resize(size);
  if (size <= capacity_) return;
  capacity_ = 2 * size;
  values_ = Table(capacity_, columns_);
}

void Support::gather(const Support& other, const std::vector<int>& points, int columns) {
  resize(static_cast<int>(points.size()));
  for (int j = 0; j < columns; ++j) {
    for (int i = 0; i < size(); ++i) values_[j][i] = other[j][points[i]];
  }
}

SupportSummariser::SupportSummariser(Estimands estimands, const Kernels& kernels)
    : estimands_(std::move(estimands)), kernels_(kernels), team_(1, [] {}) {}

double* SupportSummariser::write(const Support& support, double* out) {
  if (estimands_.variables.empty()) return out;
  if (!weights_ || weights_->size() != support.size()) {
    weights_.emplace(support.size(), kernels_);
    summariser_.emplace(support.size(), estimands_.level, kernels_, team_);
  }
  weights_->assign(support.log_masses.data());
  summariser_->begin(*weights_, {});
  for (const Variable& variable : estimands_.variables) {
    out = write_summary(summariser_->summarise(support.view(), variable), out);
  }
  return out;
}

void append_layer(const std::vector<MassLink>& links, const Support& support, bool ends_time,
                  std::vector<double>& record) {
  const auto link_count = static_cast<double>(links.size());
  record.insert(record.end(), {link_count, 1.0 * support.size(), ends_time ? 1.0 : 0.0});
  for (const MassLink& link : links) {
    record.insert(record.end(), {1.0 * link.from, 1.0 * link.to, link.share});
  }
  if (!ends_time) return;
  record.insert(record.end(), support.log_masses.begin(), support.log_masses.end());
  for (int j = 0; j < support.columns(); ++j) {
    record.insert(record.end(), support[j], support[j] + support.size());
  }
}

void smooth_forward(const double* record, std::size_t length, const ForwardSmoothing& wanted,
                    const Kernels& kernels, Team& team) {
  const std::vector<Layer> layers = read_layers(record, length, wanted.columns);
  const auto ends_time = [](const Layer& layer) { return layer.ends_time; };
  ensure(std::count_if(layers.begin(), layers.end(), ends_time) == wanted.times,
         "the forward record is ragged");

  const Layer& last = layers.back();
  std::vector<double> masses(last.points);
  for (int i = 0; i < last.points; ++i) masses[i] = std::exp(last.log_masses()[i]);
  const Buffer<double> uniforms(padded(wanted.draws));
  std::vector<int> drawn(wanted.draws);
  if (wanted.draws > 0) {
    const Weights weights(last.points, last.log_masses(), kernels);
    draw_standard(kernels, Op::uniform, wanted.stream.branch("last"), uniforms.data(),
                  wanted.draws);
    for (int i = 0; i < wanted.draws; ++i) drawn[i] = weights.pick(uniforms[i]);
  }

  SupportSummariser summariser(wanted.estimands, kernels);
  Support support(wanted.columns);
  std::ptrdiff_t time = wanted.times;
  for (std::size_t k = layers.size(); k-- > 0; team.tick()) {
    const Layer& layer = layers[k];
    if (layer.ends_time) {
      --time;
      support.resize(layer.points);
      for (int i = 0; i < layer.points; ++i) support.log_masses[i] = std::log(masses[i]);
      for (int j = 0; j < wanted.columns; ++j)
        std::copy_n(layer.column(j), layer.points, support[j]);
      summariser.write(support, wanted.summaries + time * summariser.width());
      double* out = wanted.clouds + time * wanted.draws * (wanted.columns + 1);
      for (int j = 0; j < wanted.columns; ++j) {
        for (const int point : drawn) *out++ = support[j][point];
      }
      std::fill_n(out, wanted.draws, 1.0 / std::max(wanted.draws, 1));
    }
    if (k == 0) break;
    std::vector<double> earlier(layers[k - 1].points);
    for (int i = 0; i < layer.links; ++i) {
      const MassLink link = layer.link(i);
      earlier[link.from] += masses[link.to] * link.share;
    }
    masses = std::move(earlier);
    if (wanted.draws == 0) continue;
    draw_standard(kernels, Op::uniform, wanted.stream.branch(k), uniforms.data(), wanted.draws);
    draw_parents(layer, uniforms.data(), drawn);
  }
}

}  // namespace reckon
