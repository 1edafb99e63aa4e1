description: The constraint test on concentric rings, LALMn
method: lalmn
a: 1
b: 0.01
lambda: 10
r1: 10
r2: 5
r3: 1.2
gamma: 1.0e-5
delta1: 0.001
delta2: 0.002
epsilon: 1.0e-4
tol: 0
max_iterations: 1000
shrinkage: componentwise
