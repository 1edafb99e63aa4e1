description: Table I, LALM on cameraman
method: lalm
a: 1
b: 0.01
lambda: 15
r1: 150
r2: 1
r3: 1.5
gamma: 1.0e-5
delta1: 0.05
delta2: 0.003
epsilon: 1.0e-4
tol: 5.0e-5
shrinkage: componentwise
